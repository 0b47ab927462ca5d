"""Where a conditional likelihood has its maximum at infinity."""
