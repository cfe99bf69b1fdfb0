"""Compares what streamcodec reads from real files with what the usual tool of each format reads."""
