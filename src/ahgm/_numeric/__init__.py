"""Floats of stated accuracy and exact draws, at any sample size."""
