"""What the pictures of reports and of regressions share. Matplotlib is loaded at first need."""
