"""Tests, estimates and intervals, built on the sums and the draws below."""
