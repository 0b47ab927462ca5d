"""Exact values of Z and its moments, and the planner that picks a method."""
