"""Exact tests of independence in many small two-way tables at once.

Within this package a table has no more rows than columns.
"""
