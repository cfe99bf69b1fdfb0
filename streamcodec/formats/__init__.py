"""Other people's files, one module a format, and the one model of metadata that they share.

Only `streamcodec.convert` is public. The names here serve the command and the plugins, and may change.

    with open_source("scan_folder", series="2") as source:   # any input; no sample is read yet
        source.shape, source.dtype                           # slowest axis first, native byte order
        source.metadata.letters, source.metadata.to_attrs()  # "zyx", {"spacing": ..., "units": ...}
        source[40:48], source[40, :, ::2]                    # NumPy's basic indexing
        for start, slab in source.slabs(): ...               # in order; all that a pipe allows
        part = take_region(take_level(source, 1), np.s_[:20, :, 100:200])
        write_source(part, "part.nii.gz", force=True)        # the format follows the name
        write_source(source, "scan.sbc", max_error=2)        # other options go to `streamcodec.write`

    convert("scan_folder", "scan.sbc", max_error=2)          # the same in one call

A pipe is a binary file object: it holds raw samples if `shape` and `dtype` are given, otherwise an
`.sbc` file. A damaged or foreign input raises an `SbcError`, and a missing extra `ImportError`.
`ValueError` means that the caller must choose: an ambiguous input, or a target that cannot hold the
data. Its message names the flag that settles it; flags are the keyword arguments, spelt with hyphens.
What a conversion has to leave behind is reported as a `ConversionWarning`.
"""

from streamcodec.formats.attrs import metadata_from_attrs as metadata_from_attrs
from streamcodec.formats.conversion import convert as convert
from streamcodec.formats.inputs import open_source as open_source
from streamcodec.formats.metadata import Axis as Axis
from streamcodec.formats.metadata import Metadata as Metadata
from streamcodec.formats.outputs import write_source as write_source
from streamcodec.formats.problems import ConversionWarning as ConversionWarning
from streamcodec.formats.regions import take_region as take_region
from streamcodec.formats.scaling import apply_scaling as apply_scaling
from streamcodec.formats.source import Source as Source
from streamcodec.formats.views import take_level as take_level
