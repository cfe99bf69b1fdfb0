"""What is kept of the HDF5, NetCDF or Zarr file that an array came from."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass, field, replace
from typing import Any

from streamcodec.arrays.metadata import Metadata
from streamcodec.formats.base.blobs import DATASET_BLOB
from streamcodec.formats.base.problems import reading


@dataclass(frozen=True)
class KeptDataset:
    """The contents of the blob. `spec/metadata.md` describes each field."""

    name: str = "data"
    file_attributes: dict[str, Any] = field(default_factory=dict)
    file_attribute_types: dict[str, str] = field(default_factory=dict)
    attribute_types: dict[str, str] = field(default_factory=dict)
    unstated: list[str] = field(default_factory=list)
    undeclared_fill: int | float | None = None
    unlimited: list[str] = field(default_factory=list)
    group_attributes: dict[str, Any] | None = None

    @classmethod
    def of(cls, metadata: Metadata) -> KeptDataset:
        with reading(f"the blob {DATASET_BLOB}"):
            stated = json.loads(metadata.blobs.get(DATASET_BLOB, b"{}"))
            origin = cls(**{f.name: stated[f.name] for f in dataclasses.fields(cls) if f.name in stated})
            return replace(
                origin, name=str(origin.name or "data"), file_attributes=dict(origin.file_attributes)
            )

    def kept_in(self, metadata: Metadata) -> Metadata:
        blank = vars(KeptDataset())
        stated = {"name": self.name, "file_attributes": self.file_attributes}
        stated |= {name: value for name, value in vars(self).items() if value != blank[name]}
        return replace(metadata, blobs={**metadata.blobs, DATASET_BLOB: json.dumps(stated).encode()})
