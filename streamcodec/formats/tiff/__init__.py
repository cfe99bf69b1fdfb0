"""TIFF, with ImageJ's and OME's conventions, through tifffile.

`sets` opens a file with the others of its set, and `reader` picks a series and reads its samples. `tags`
turns tags and descriptions into metadata, with `scales`, `vendors` and `compression`. `writer` picks the
convention that can hold an array, and `regions` keeps the descriptions true of a region.
"""

from streamcodec.formats.tiff.reader import read as read
from streamcodec.formats.tiff.reader import series_names as series_names
from streamcodec.formats.tiff.regions import blob_of_region as blob_of_region
from streamcodec.formats.tiff.sets import files_of_set as files_of_set
from streamcodec.formats.tiff.tags import channel_names as channel_names
from streamcodec.formats.tiff.writer import write as write
