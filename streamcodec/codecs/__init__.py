"""The codecs: pure functions from a block of integers to named substreams and back."""
