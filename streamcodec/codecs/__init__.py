"""The codecs: pure functions from a block of integers to named substreams and back.

`interface` says what a codec is given and must give back. A new codec is a module here that defines `CODEC`
and its options, and a row in `registry.ENTRIES`. With a row in `tile.encode.candidates` as well, it is used
without being named.
"""
