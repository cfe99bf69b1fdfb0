"""Fuzz targets. Each takes bytes, and lets nothing but an `SbcError` come out of the library."""
