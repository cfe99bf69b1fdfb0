"""The table of formats agrees with the modules."""

import pytest

from streamcodec.formats.registry import FORMATS, SBC


@pytest.mark.parametrize("format", [f for f in FORMATS if f is not SBC], ids=lambda format: format.name)
def test_a_module_has_the_optional_functions_that_its_format_declares(format):
    assert hasattr(format.module, "write") == bool(format.written)
    assert hasattr(format.module, "blob_of_region") == bool(format.indexed_blob)
