"""`sbc dump --symbols`: `listing` prints the tiles' symbols, with a table from `tables` for each codec;
`plot` draws those of a slice, as the maps that `overlays` makes of each tile.
"""
