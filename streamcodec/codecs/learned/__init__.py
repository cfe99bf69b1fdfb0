"""`learned`: a long filter, a local fit and a network trained on the block (spec/learned.md).

The filter, which the encoder fits and sends, predicts each sample from its neighbours. A least-squares fit to
the nearest samples, which the decoder repeats, corrects that. A small network then turns the neighbourhood
into the sample's distribution. It is trained on the block and sent with it, so nothing is built in.
"""

from streamcodec.codecs.interface import Codec
from streamcodec.codecs.learned.encoder import Learned, encode
from streamcodec.codecs.learned.format import HEADER, decode

__all__ = ["CODEC", "Learned"]

CODEC = Codec(
    substreams=("header", "model", "samples"),
    schemas={"header": HEADER},
    encode=encode,
    decode=decode,
    max_bits=22,
    lossless=True,
    has_step=False,
    skips_missing=True,
)
