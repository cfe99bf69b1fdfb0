"""Samples to a file.

`whole.write_source` (an array of any size) and `Writer` (slices as they come) both feed an `Encoder`. It
has `Steering` choose the settings that keep the file's promise, and then passes each slab to the
`TileLoop`. That has an `Engine` code the tiles, and gives the results to the container's `Builder` in order.

`Steering` goes through the tiles with `survey.Passes`, finds a step with `search`, and has `kept` hold the
work between trials. A `Writer` and the command's `recording` run the encoder through a `stream`, which an
`append` restores from a file. `archive` writes `.sbz`, and `update` changes only attributes.
"""
