"""The byte layout of a file. Nothing here does I/O: bytes in, records out."""
