"""A tile's best coding, with its codes given to a slower codec.

The mapping is chosen with a quick codec, which may take several trials. The slow one then runs once, on the
winner's codes, and is kept only if it is smaller.
"""

from __future__ import annotations

from streamcodec.codecs.interface import Context, total_bytes
from streamcodec.codecs.registry import Choice
from streamcodec.lazy import cached_property
from streamcodec.tile.encode.candidates import Use, codec_for
from streamcodec.tile.encode.lossy import Coding
from streamcodec.tile.encode.relative import Levelled
from streamcodec.tile.encode.samples import Samples
from streamcodec.tile.stages.skipped import Skipped
from streamcodec.tile.stages.substreams import CodedBlock, encode_exactly

# Fewer coded bytes than this cannot pay for the slow codec's model.
_FEWEST_BYTES = 1500


class Recoded:
    """Decodes to the same samples as the coding that it is given."""

    def __init__(self, coding: Coding | Levelled, samples: Samples, choice: Choice):
        self._coding, self._samples, self._choice = coding, samples, choice

    @property
    def squared_error(self) -> float:
        return self._coding.squared_error

    @cached_property
    def payload(self) -> bytes:
        payload, context = self._coding.payload, Context(self._samples.recipe.effort)
        block, quick = CodedBlock.from_bytes(payload), codec_for(Use.EXACT, context.effort)
        if block.entry != quick.entry or total_bytes(block.streams) < _FEWEST_BYTES:
            return payload
        shape, dtype = self._samples.values.shape, self._samples.values.dtype
        skipped = Skipped.from_substreams(block.extras, shape, dtype).mask
        codes = block.decode(shape, context, skipped)
        recoded = encode_exactly(codes, self._choice, context, block.top, skipped, block.extras)
        return min(payload, recoded.to_bytes(), key=len)
