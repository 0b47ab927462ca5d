"""Independent draws from the exact law, and Monte Carlo estimates of its tails."""
