"""Smaller levels of an array, for readers and writers alike.

`Halving` makes one level from the last, and `Pyramid` makes all of them as slabs pass. Labels must not be
averaged, so a `LabelVote` among the tiles decides which rule applies.
"""
