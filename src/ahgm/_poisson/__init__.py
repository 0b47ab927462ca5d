"""Independent Poisson counts, which given Au = β have the law x^u / (u! Z)."""
