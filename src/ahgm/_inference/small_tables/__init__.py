"""Exact tests of independence in many small two-way tables at once.

A stack of tables has the shape (tables, rows, columns), with no more rows than columns.
"""
