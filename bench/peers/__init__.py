"""Measures streamcodec and the codecs that people use today, side by side."""
