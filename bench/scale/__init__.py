"""Measures how time and memory grow, and what it costs to reach a part of a file."""
