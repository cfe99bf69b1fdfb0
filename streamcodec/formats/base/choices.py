"""What a user chooses about an input, which every format's `read` is given."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class InputChoices:
    """The choices that settle what an input means. `streamcodec.convert` describes the first three."""

    dataset: str | None = None
    series: str | None = None
    patient_details: bool = False
    is_slice: bool = False  # one file of a folder, so it must not draw in the files beside it
