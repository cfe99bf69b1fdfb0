"""A sound file to samples.

`opening` picks the kind of file: `IndexedFile` if the source can seek, and else `PipedFile`. Both get checked
records from `fetch`, and hand the tiles among them, with their destinations, to `decode_tiles`. `Reader` is
the public face of either. `Decoder` does the same for bytes that the caller pushes in.
"""
