"""The ways to code a tile. Each works out its bytes and its error only when asked."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import cast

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
    WindowAnalysis,
    WindowDraft,
)
from streamcodec.codecs.registry import Choice
from streamcodec.fields import varint
from streamcodec.kernels.distance import squared_distance
from streamcodec.lazy import cached_property
from streamcodec.threads import stop_if_abandoned
from streamcodec.tile.encode.candidates import Use, codec_for, serves
from streamcodec.tile.encode.inpaint import inpaint
from streamcodec.tile.encode.lossless import encode_codes, encode_lossless
from streamcodec.tile.encode.samples import Samples
from streamcodec.tile.encode.scale import Scale
from streamcodec.tile.encode.scans import encode_scans
from streamcodec.tile.stages.colour import from_ycocg, to_ycocg
from streamcodec.tile.stages.correction import correct
from streamcodec.tile.stages.exact import ExactSamples
from streamcodec.tile.stages.substreams import CodedBlock
from streamcodec.tile.window import window_on

# An error is taken from the codes only if rounding could add at most this share to its root.
_WIDEST_MARGIN = 0.001
# Steps in codes. Beyond these every codec is at its finest or coarsest, and squares might overflow.
_FINEST_STEP, _COARSEST_STEP = 2.0**-16, 2.0**48


class Lossless:
    """The coding that gives every bit back."""

    squared_error = 0.0

    def __init__(self, samples: Samples):
        self.samples = samples

    @cached_property
    def as_a_scan(self) -> bytes | None:
        """The payload, if the tile is an ordinary scan."""
        return encode_scans([self.samples])[0]

    @cached_property
    def payload(self) -> bytes:
        samples, choice = self.samples, self.samples.recipe.choice
        if self.as_a_scan:
            return self.as_a_scan
        named = choice if choice and choice.codec.lossless else None
        context = Context(samples.recipe.effort)
        return encode_lossless(samples.lossless_values, samples.missing, named, samples.is_labels, context)


class Direct:
    """A coding that the short way has made. Only a search asks for an error, and never of a lossy one."""

    squared_error = 0.0

    def __init__(self, payload: bytes):
        self.payload = payload


class _Lossy(ABC):
    """A coding through a scale. It patches the rare sample that would break a promise once decoded."""

    def __init__(self, samples: Samples, scale: Scale):
        self.samples, self.scale = samples, scale

    @property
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
        may_fail = recipe.fill_value is not None or (recipe.max_error is not None and samples.is_float)
        if may_fail and (patches := self._patches(self._decoded())):
            extras |= patches.substreams("patch", recipe.context)
        return self._to_bytes(extras)

    def _decoded(self) -> np.ndarray:
        decoded = np.empty(self.samples.values.shape, self.scale.dtype)
        self.scale.mapping.restore(self._decoded_codes, self.scale.top, decoded)
        if self.samples.parts == 2 and (mask := self.samples.set_aside) is not None:
            decoded[mask] = self.samples.values[mask]  # a part set aside still counts towards the fill value
        return decoded

    def _patches(self, decoded: np.ndarray) -> ExactSamples | None:
        faults = self.samples.faults(decoded)
        return None if faults is None else ExactSamples.of(self.samples.values, faults)


class Rounded(_Lossy):
    """Samples rounded to a scale of any fineness, and then coded exactly."""

    @cached_property
    def _decoded_codes(self) -> np.ndarray:
        return self.scale.codes(self.samples.values, self.samples.set_aside)

    def _to_bytes(self, extras: Substreams) -> bytes:
        context = Context(self.samples.recipe.effort)
        codec = self.samples.recipe.choice
        if not (codec and (serves(codec, Use.DIRECT) or serves(codec, Use.RECODE))):
            codec = codec_for(Use.EXACT, context.effort)
        return encode_codes(
            self._decoded_codes, self.scale.top, self.samples.set_aside, codec, extras, context
        )


class Coder:
    """One codec's work on one tile that stays the same at any step."""

    def __init__(self, samples: Samples, choice: Choice, scale: Scale, usual_step: float | None):
        self.samples, self.choice, self.scale, self.usual_step = samples, choice, scale, usual_step
        axes = samples.recipe.axes
        self.is_colour = (
            choice.codec.planar and "c" in axes and samples.parts == 1 and len(samples.values) in (3, 4)
        )
        self.top = 2 * scale.top if self.is_colour else scale.top

    @cached_property
    def codes(self) -> np.ndarray:
        missing = self.samples.set_aside
        codes = self.scale.codes(self.samples.values, missing)
        return codes if missing is None or self.choice.codec.skips_missing else inpaint(codes, missing)

    @cached_property
    def block(self) -> Block:
        top, missing = self.scale.top, self.samples.set_aside
        skipped = None
        if missing is not None and self.choice.codec.skips_missing:
            skipped = np.ascontiguousarray(missing)
        layout = Layout(self.codes.shape, self.top, skipped)
        return Block(to_ycocg(self.codes, top) if self.is_colour else self.codes, layout, top)

    @cached_property
    def in_place(self) -> WindowAnalysis | None:
        """The analysis of the caller's samples where they are, if the codec and the tile allow that."""
        samples, analyse = self.samples, self.choice.codec.analyse_window
        if not analyse or self.is_colour or samples.set_aside is not None:
            return None
        window = window_on(samples.view, samples.shape, self.scale.mapping, self.top)
        return window and analyse(window, self.choice.options, samples.recipe.context)

    @cached_property
    def _analysis(self) -> Analysis | None:
        analyse = self.choice.codec.analyse
        if not analyse:
            return None
        analysis = self.in_place or analyse(self.block, self.choice.options, self.samples.recipe.context)
        if self.usual_step is not None:
            # Whatever a search asks later, and in whatever order, this comes first.
            analysis.estimates([self.in_codes(self.usual_step)])
        return analysis

    def shrink(self, keeps_transforms: bool) -> None:
        """Let go of what is as large as the tile. All of it can be worked out again."""
        if in_place := vars(self).get("in_place"):  # it needs no codes, and can keep its tree alone
            self._forget("codes", "block")
            if not keeps_transforms:
                in_place.shrink()
        elif not keeps_transforms:
            self._forget("codes", "block", "_analysis")

    def _forget(self, *cached: str) -> None:
        for name in cached:
            vars(self).pop(name, None)

    def draft(self, quality: Quality) -> Draft:
        stop_if_abandoned()
        return self._analysis.draft(quality) if self._analysis else _PlainDraft(self, quality)

    def estimates(self, steps: Sequence[float]) -> list[Estimate] | None:
        """Takes steps in the data's units, and gives the errors in the recipe's."""
        estimates = self._analysis and self._analysis.estimates([self.in_codes(step) for step in steps])
        if not estimates:
            return None
        ratio = float(self.scale.spacing / self.samples.recipe.unit)
        return [Estimate(each.bits, float(each.squared_error) * ratio * ratio) for each in estimates]

    def in_codes(self, step: float) -> float:
        return min(max(step / self.scale.spacing, _FINEST_STEP), _COARSEST_STEP)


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
        """The error, or a close bound on it from the codes alone, which is much quicker."""
        samples, scale = self.samples, self.scale
        if self._coder.in_place and samples.recipe.fill_value is None and self._quality.tolerance is None:
            return cast(WindowDraft, self._draft).squared_error() * (scale.spacing / samples.recipe.unit) ** 2
        if (
            samples.recipe.fill_value is None
            and samples.set_aside is None
            and (blur := scale.blur) is not None
        ):
            distance = math.sqrt(squared_distance(self._coder.codes, self._decoded_codes, scale.top))
            margin = blur * math.sqrt(samples.values.size)
            if margin <= _WIDEST_MARGIN * distance:
                return ((distance + margin) * (scale.spacing / samples.recipe.unit)) ** 2
        return super().squared_error

    @cached_property
    def _draft(self) -> Draft:
        return self._coder.draft(self._quality)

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

    @property
    def _decoded_codes(self) -> np.ndarray:
        return self._corrected[1]

    def _to_bytes(self, extras: Substreams) -> bytes:
        coder, shared = self._coder, self.samples.recipe.shared
        if self._quality.tolerance is not None:
            extras["correction"] = self._corrected[0]
        if coder.is_colour:
            extras["colour"] = varint(self.scale.top)
        if shared:
            extras["shared"] = varint(shared.number)
        return CodedBlock(coder.choice.entry, coder.top, self._draft.substreams(), extras).to_bytes()


Coding = Direct | Lossless | Rounded | Coded


class _PlainDraft:
    """The draft of a codec with no `analyse`: a full `encode`, and a `decode` if need be."""

    def __init__(self, coder: Coder, quality: Quality):
        self._codec, self._layout = coder.choice.codec, coder.block.layout
        self._context = coder.samples.recipe.context
        self._streams = self._codec.encode(coder.block, coder.choice.options, quality, self._context)

    def substreams(self) -> Substreams:
        return self._streams

    def reconstruction(self) -> np.ndarray:
        streams = dict.fromkeys(self._codec.substreams, b"") | self._streams
        return self._codec.decode(streams, self._layout, self._context)
