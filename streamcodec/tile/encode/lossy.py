"""The ways to code a tile. Each works out its bytes and its error only when asked."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod

import numpy as np

from streamcodec.codecs.interface import (
    Analysis,
    Block,
    Context,
    Draft,
    Estimate,
    Layout,
    Quality,
    Substreams,
)
from streamcodec.codecs.registry import Choice, choose
from streamcodec.fields import varint
from streamcodec.kernels.distance import squared_distance
from streamcodec.lazy import cached_property
from streamcodec.tile.encode.inpaint import inpaint
from streamcodec.tile.encode.lossless import encode_codes, encode_lossless
from streamcodec.tile.encode.samples import Samples
from streamcodec.tile.encode.scale import Scale
from streamcodec.tile.stages.colour import colour_to_bytes, from_ycocg, to_ycocg
from streamcodec.tile.stages.correction import correct
from streamcodec.tile.stages.exact import ExactSamples
from streamcodec.tile.stages.substreams import CodedBlock

_WIDEST_MARGIN = 0.001


class Lossless:
    squared_error = 0.0

    def __init__(self, samples: Samples):
        self.samples = samples

    @cached_property
    def payload(self) -> bytes:
        samples, choice = self.samples, self.samples.recipe.choice
        named = choice if choice and choice.codec.lossless else None
        context = Context(samples.recipe.effort)
        return encode_lossless(samples.values, samples.missing, named, samples.is_labels, context)


class _Lossy(ABC):
    """Checks the samples as the reader will get them, and patches the rare one that breaks a promise."""

    def __init__(self, samples: Samples, scale: Scale):
        self.samples, self.scale = samples, scale

    @abstractmethod
    def _decoded_codes(self) -> np.ndarray: ...

    @abstractmethod
    def _to_bytes(self, extras: Substreams) -> bytes: ...

    @cached_property
    def squared_error(self) -> float:
        decoded = self._decoded()
        if patches := self._patches(decoded):
            patches.put(decoded)
        return self.samples.squared_error(decoded)

    @cached_property
    def payload(self) -> bytes:
        samples, recipe = self.samples, self.samples.recipe
        extras = samples.set_aside_substreams | self.scale.mapping.substreams(recipe.context)
        may_fail = recipe.fill_value is not None or (
            recipe.max_error is not None and self.scale.dtype.kind == "f"
        )
        if may_fail and (patches := self._patches(self._decoded())):
            extras |= patches.substreams("patch", recipe.context)
        return self._to_bytes(extras)

    def _decoded(self) -> np.ndarray:
        decoded = np.empty(self.samples.values.shape, self.scale.dtype)
        self.scale.mapping.restore(self._decoded_codes(), self.scale.top, decoded)
        if self.samples.parts == 2 and (mask := self.samples.set_aside) is not None:
            decoded[mask] = self.samples.values[mask]  # a part set aside still counts towards the fill value
        return decoded

    def _patches(self, decoded: np.ndarray) -> ExactSamples | None:
        faults = self.samples.faults(decoded)
        return None if faults is None else ExactSamples.of(self.samples.values, faults)


class Rounded(_Lossy):
    """Samples rounded to a scale of any fineness, and then coded exactly."""

    @cached_property
    def _codes(self) -> np.ndarray:
        return self.scale.codes(self.samples.values, self.samples.set_aside)

    def _decoded_codes(self) -> np.ndarray:
        return self._codes

    def _to_bytes(self, extras: Substreams) -> bytes:
        context = Context(self.samples.recipe.effort)
        return encode_codes(
            self._codes, self.scale.top, self.samples.set_aside, choose("predictive"), extras, context
        )


class Coder:
    """One codec's work on one tile that stays the same at any step."""

    def __init__(self, samples: Samples, choice: Choice, scale: Scale, usual_step: float | None):
        self.samples, self.choice, self.scale, self.usual_step = samples, choice, scale, usual_step
        axes = samples.recipe.axes
        self.is_colour = (
            choice.codec.planar and "c" in axes and samples.parts == 1 and len(samples.values) in (3, 4)
        )

    @cached_property
    def codes(self) -> np.ndarray:
        missing = self.samples.set_aside
        codes = self.scale.codes(self.samples.values, missing)
        return codes if missing is None or self.choice.codec.skips_missing else inpaint(codes, missing)

    @cached_property
    def block(self) -> Block:
        top, missing = self.scale.top, self.samples.set_aside
        planes, depth, height, width = self.codes.shape
        skipped = (
            np.ascontiguousarray(missing) if missing is not None and self.choice.codec.skips_missing else None
        )
        layout = Layout((planes, depth, height, width), 2 * top if self.is_colour else top, skipped)
        return Block(to_ycocg(self.codes, top) if self.is_colour else self.codes, layout, top)

    @cached_property
    def analysis(self) -> Analysis:
        analyse, context = self.choice.codec.analyse, self.samples.recipe.context
        if not analyse:
            return _PlainAnalysis(self.block, self.choice, context)
        analysis = analyse(self.block, self.choice.options, context)
        if self.usual_step is not None:
            # Whatever a search asks later, and in whatever order, this comes first.
            analysis.estimate(self.in_codes(self.usual_step))
        return analysis

    def estimate(self, step: float) -> Estimate | None:
        """Takes a step in the data's units, and gives the error in the recipe's."""
        estimate = self.analysis.estimate(self.in_codes(step))
        if estimate is None:
            return None
        ratio = float(self.scale.spacing / self.samples.recipe.unit)
        return Estimate(estimate.bits, float(estimate.squared_error) * ratio * ratio)

    def in_codes(self, step: float) -> float:
        return min(max(step / self.scale.spacing, 2.0**-16), 2.0**48)


class Coded(_Lossy):
    """A codec's output, corrected to the bound if there is one."""

    def __init__(self, coder: Coder, step: float | None):
        super().__init__(coder.samples, coder.scale)
        bound = coder.samples.max_error
        self._coder = coder
        self._quality = Quality(
            step=None if step is None else coder.in_codes(step),
            tolerance=None if bound is None else coder.scale.tolerance(bound),
        )

    @cached_property
    def squared_error(self) -> float:
        """From the codes where they tell it, or bound it closely from above, since that is much quicker."""
        samples, scale = self.samples, self.scale
        if (
            samples.recipe.fill_value is None
            and samples.set_aside is None
            and (blur := scale.blur) is not None
        ):
            distance = math.sqrt(squared_distance(self._coder.codes, self._decoded_codes(), scale.top))
            margin = blur * math.sqrt(samples.values.size)
            if margin <= _WIDEST_MARGIN * distance:
                return ((distance + margin) * (scale.spacing / samples.recipe.unit)) ** 2
        return super().squared_error

    @cached_property
    def _draft(self) -> Draft:
        return self._coder.analysis.draft(self._quality)

    @cached_property
    def _corrected(self) -> tuple[bytes, np.ndarray]:
        coder, top, tolerance = self._coder, self.scale.top, self._quality.tolerance
        decoded = self._draft.reconstruction()
        if coder.is_colour:
            decoded = from_ycocg(decoded, top)
        if tolerance is None:
            return b"", decoded
        return correct(
            coder.codes, decoded, top, tolerance, self.samples.set_aside, self.samples.recipe.context
        )

    def _decoded_codes(self) -> np.ndarray:
        return self._corrected[1]

    def _to_bytes(self, extras: Substreams) -> bytes:
        coder, shared = self._coder, self.samples.recipe.shared
        if self._quality.tolerance is not None:
            extras["correction"] = self._corrected[0]
        if coder.is_colour:
            extras["colour"] = colour_to_bytes(self.scale.top)
        if shared:
            extras["shared"] = varint(shared.number)
        return CodedBlock(
            coder.choice.entry, coder.block.layout.top, self._draft.substreams(), extras
        ).to_bytes()


Coding = Lossless | Rounded | Coded


@dataclasses.dataclass
class _PlainAnalysis:
    """For a codec with no `analyse`: every draft is a full `encode`, and a `decode` if need be."""

    block: Block
    choice: Choice
    context: Context

    def draft(self, quality: Quality) -> Draft:
        return _PlainDraft(
            self, self.choice.codec.encode(self.block, self.choice.options, quality, self.context)
        )

    def estimate(self, step: float) -> None:
        return None


@dataclasses.dataclass
class _PlainDraft:
    analysis: _PlainAnalysis
    streams: Substreams

    def substreams(self) -> Substreams:
        return self.streams

    def reconstruction(self) -> np.ndarray:
        codec = self.analysis.choice.codec
        streams = dict.fromkeys(codec.substreams, b"") | self.streams
        return codec.decode(streams, self.analysis.block.layout, self.analysis.context)
