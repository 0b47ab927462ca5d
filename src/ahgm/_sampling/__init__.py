"""Independent draws from the exact law."""
