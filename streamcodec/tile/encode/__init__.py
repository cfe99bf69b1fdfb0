"""What an encoder chooses for a tile. A decoder needs none of it.

Start at `plan.TilePlan`. It takes a tile and a `Recipe`, asks `candidates` which codecs to try, and picks
among the codings of `lossy` and `lossless`. The other modules look at the samples, or fit a mapping to them.

`coded` is what the tile loop calls. `direct` and `scans` are the short ways of docs/architecture.md.
"""
