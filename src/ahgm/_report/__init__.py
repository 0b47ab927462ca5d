"""The analysis of a table as plain data, as text and as pictures."""
