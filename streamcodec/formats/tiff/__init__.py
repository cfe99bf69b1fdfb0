"""TIFF, with ImageJ's and OME's conventions, through tifffile."""

from streamcodec.formats.tiff.reader import read as read
from streamcodec.formats.tiff.regions import blob_of_region as blob_of_region
from streamcodec.formats.tiff.writer import write as write
