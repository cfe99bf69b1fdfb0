import numpy as np

from streamcodec.arrays.recycling import Recycler

SHAPE, DTYPE = (4, 5, 6), np.dtype("complex64")


def test_memory_is_used_again_once_nothing_refers_to_it():
    recycler = Recycler()
    recycler.empty(SHAPE, DTYPE)[...] = 7
    assert (recycler.empty(SHAPE, DTYPE) == 7).all()


def test_any_view_keeps_its_memory():
    recycler = Recycler()
    kept = []
    for value, view_of in enumerate([np.asarray, lambda a: a[1:, ::2].T, lambda a: a.real[0], memoryview]):
        slab = recycler.empty(SHAPE, DTYPE)
        slab[...] = value
        kept.append(view_of(slab))
        del slab
        recycler.empty(SHAPE, DTYPE)[...] = -1
    assert [np.unique(np.asarray(view)).tolist() for view in kept] == [[0], [1], [2], [3]]


def test_another_size_gets_other_memory():
    recycler = Recycler()
    shapes = [SHAPE, (2, 5, 6), (0, 5, 6), (9, 5, 6)]
    assert [recycler.empty(shape, DTYPE).shape for shape in shapes] == shapes
