"""Recurrences for any A."""
