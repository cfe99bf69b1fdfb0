"""Whole arrays to files and back: tiling, threads, byte sources, previews and recovery."""
