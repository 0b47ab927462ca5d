"""Tests of a linear trend in ordered rows and columns."""
