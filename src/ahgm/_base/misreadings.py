"""Signs that a table means something other than what it is taken for."""

# As R, pandas, polars and SAS name a column of counts.
_NAMES_OF_COUNTS = {"count", "counts", "freq", "frequency", "len", "n"}


def is_name_of_counts(name: object) -> bool:
    """Return whether a column has a name that programs give to the counts of a long table."""
    return str(name).casefold() in _NAMES_OF_COUNTS
