"""TIFF, with ImageJ's and OME's conventions, through tifffile."""

from streamcodec.formats.tiff.reader import read
from streamcodec.formats.tiff.writer import write

__all__ = ["read", "write"]
