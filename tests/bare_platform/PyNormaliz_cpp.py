"""Hides the installed Normaliz while this folder is on the path."""

raise ImportError("Normaliz is blocked for this run of the tests")
