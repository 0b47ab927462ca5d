"""Exact tests of independence in many small two-way tables at once.

Within this package a table has no more rows than columns. A *line* is a row or a column, and a
*stack* is an array of tables of one shape.
"""
