"""The public functions, each in one file with its result."""
