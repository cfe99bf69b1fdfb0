import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from streamcodec.dsp import lbg
from streamcodec.kernels.library import available_paths, forced_path
from streamcodec.kernels.nearest import Searcher


@given(words=st.integers(1, 70), length=st.sampled_from([8, 16, 64]), spread=st.sampled_from([1, 9, 60000]))
def test_the_search_finds_the_nearest_word(simd_path, words, length, spread):
    generator = np.random.default_rng(words)
    book, vectors = (generator.integers(0, spread + 1, (count, length)) for count in (words, 40))
    distances, matches = cdist(vectors, book, "sqeuclidean"), Searcher(book).nearest(vectors)
    assert matches.errors == pytest.approx(distances.min(axis=1), rel=1e-5)
    assert matches.errors == pytest.approx(distances[np.arange(40), matches.words], rel=1e-5)


def test_the_search_refuses_vectors_of_another_length():
    with pytest.raises(ValueError, match="length"):
        Searcher(np.zeros((3, 16))).nearest(np.zeros((3, 8)))


def test_gaussian_samples_give_maxs_quantizer():
    vectors = np.zeros((40000, 8))
    vectors[:, 3] = np.random.default_rng(0).normal(size=len(vectors))
    clustering = lbg.train(vectors, 4, rounds=50)
    assert sorted(clustering.words[:, 3]) == pytest.approx([-1.510, -0.4528, 0.4528, 1.510], abs=0.08)
    assert clustering.errors.mean() == pytest.approx(0.1175, rel=0.03)


@given(distinct=st.integers(1, 40), size=st.integers(1, 60))
def test_a_codebook_has_the_size_asked_for_or_each_distinct_vector_once(distinct, size):
    generator = np.random.default_rng(distinct)
    vectors = (
        generator.normal(size=(distinct, 8)).astype(np.float32).repeat(generator.integers(1, 9, distinct), 0)
    )
    clustering = lbg.train(vectors, size)
    assert len(np.unique(clustering.words, axis=0)) == len(clustering.words) == min(distinct, size)
    assert clustering.errors.any() == (size < distinct)


def test_the_seed_alone_decides_the_words():
    vectors, found = np.random.default_rng(1).normal(size=(500, 16)), set()
    for path in available_paths():
        with forced_path(path):
            found.add(lbg.train(vectors, 20).words.tobytes())
    assert len(found) == 1
    assert lbg.train(vectors, 20, seed=1).words.tobytes() not in found
