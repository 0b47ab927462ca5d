"""Lattices, cones and fibres of an integer matrix."""
