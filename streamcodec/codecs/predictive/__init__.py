"""`predictive`: DPCM with a fitted 3-D predictor, lossless or within a bound (spec/predictive.md)."""

from streamcodec.codecs.interface import Codec
from streamcodec.codecs.predictive.encoder import Analysis, Predictive, encode, encode_arrays
from streamcodec.codecs.predictive.format import HEADER, decode, decode_window

__all__ = ["CODEC", "Predictive"]

CODEC = Codec(
    substreams=("header", "models", "tables", "residuals"),
    schemas={"header": HEADER},
    encode=encode,
    decode=decode,
    analyse=Analysis,
    encode_arrays=encode_arrays,
    decode_window=decode_window,
    max_bits=22,
    lossless=True,
    skips_missing=True,
    takes_views=True,
)
