"""TIFF, with ImageJ's and OME's conventions, through tifffile.

`reader` picks a series and reads its samples, `tags` turns its tags and descriptions into metadata, and
`writer` picks the convention that can hold an array. `regions` keeps the descriptions true of a region.
"""

from streamcodec.formats.tiff.reader import read as read
from streamcodec.formats.tiff.regions import blob_of_region as blob_of_region
from streamcodec.formats.tiff.writer import write as write
