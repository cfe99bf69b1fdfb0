"""NRRD. pynrrd parses the values of fields; the samples are read here, as it cannot read them in parts."""

from streamcodec.formats.nrrd.reader import read
from streamcodec.formats.nrrd.writer import write

__all__ = ["read", "write"]
