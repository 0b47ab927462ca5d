"""Recurrences for two-way tables."""
