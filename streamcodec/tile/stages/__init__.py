"""The steps between a tile's samples and its codec, as the spec fixes them.

Each module holds both directions of one step, and the fields of its substreams. `substreams` frames them.
"""
