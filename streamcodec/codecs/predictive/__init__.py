"""`predictive`: DPCM with a fitted 3-D predictor, lossless or within a bound (spec/predictive.md)."""

from streamcodec.codecs.interface import Codec
from streamcodec.codecs.predictive.encoder import Analysis, Predictive, encode
from streamcodec.codecs.predictive.format import HEADER, decode

__all__ = ["CODEC", "Predictive"]

CODEC = Codec(
    substreams=("header", "models", "tables", "residuals"),
    schemas={"header": HEADER},
    encode=encode,
    decode=decode,
    analyse=Analysis,
    max_bits=22,
    lossless=True,
    skips_missing=True,
    takes_views=True,
)
