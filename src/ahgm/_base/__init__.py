"""What every layer needs: errors, checked input, budgets and jobs."""
