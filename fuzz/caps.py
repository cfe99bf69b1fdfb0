"""Limits that keep one input to a fraction of a second and a few megabytes."""

import streamcodec as sbc

LIMITS = sbc.Limits(
    index_entries=2**12,
    tile_samples=2**21,
    record_bytes=2**20,
    metadata_bytes=2**16,
    codebook_bytes=2**22,
    decoded_bytes=2**17,
)
