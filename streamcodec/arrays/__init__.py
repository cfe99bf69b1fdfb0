"""A lazy array and its meaning, whatever file it comes from.

`ArraySource` reads samples on demand, and carries their `Metadata`. Every format reads to one, and every
output is written from one. Regions, previews and scaling make a new source from another, and read nothing.
"""
