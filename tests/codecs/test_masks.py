import streamcodec as sbc
from spec.cases.labels import partition
from spec.cases.masks import lined


def test_lined_cells_are_coded_by_masks_by_default():
    cells = lined(partition((1, 16, 32, 32), 50, 999) + 1, (2, 3))[0].astype("u4")
    assert len(sbc.encode(cells, codec=sbc.Masks())) - len(sbc.encode(cells)) == len("masks")
