"""NRRD. pynrrd parses the values of fields; the samples are read here, as it cannot read them in parts.

`header` turns the text into metadata for `reader`, and `writer` turns it back. `notes` keeps the key/value
pairs true of a region.
"""

from streamcodec.formats.nrrd.notes import blob_of_region as blob_of_region
from streamcodec.formats.nrrd.reader import read as read
from streamcodec.formats.nrrd.writer import write as write
