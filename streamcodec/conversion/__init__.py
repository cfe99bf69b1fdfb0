"""Any input to any output: `inputs` opens an `ArraySource`, `regions` cuts it, and `outputs` writes it.

`convert` is the public call. For an `.sbz` archive, `gather` finds the input's arrays, `archive` stores them,
`originals` keeps the files' other bytes, and `unpack` writes all arrays to one file again. `checking` is
`verify`, which lives here because `archive_check` rebuilds the originals.
"""
