"""The ways to draw from one block."""
