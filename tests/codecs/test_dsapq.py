import hashlib
import math

import numpy as np
import pytest
from scipy import signal

from streamcodec.codecs.dsapq import CODEC, Dsapq, codebooks, tuning
from streamcodec.codecs.interface import Lesson
from streamcodec.kernels import dpcm
from tests.codecs.planar import ROOT, block_of, chapter, code, scene, shared_image


@pytest.mark.parametrize(
    ("distribution", "published"),
    [
        # Max, 1960, for the Gaussian; Jayant and Noll, 1984, for the Laplacian.
        ("gaussian", [0.7980]),
        ("gaussian", [0.4528, 1.510]),
        ("gaussian", [0.2451, 0.7560, 1.344, 2.152]),
        ("gaussian", [0.1284, 0.3881, 0.6568, 0.9424, 1.256, 1.618, 2.069, 2.733]),
        ("laplacian", [0.707]),
        ("laplacian", [0.420, 1.834]),
        ("laplacian", [0.233, 0.833, 1.673, 3.087]),
    ],
)
def test_eta_0_has_the_published_lloyd_max_levels(distribution, published):
    words = codebooks.built_in(distribution, 0, 2 * len(published)).words[0] / codebooks.WORD_ONE
    assert words.tolist() == pytest.approx([-level for level in published[::-1]] + published, abs=0.002)


@pytest.mark.parametrize("distribution", ["laplacian", "gaussian"])
def test_the_chapter_pins_the_built_in_codebooks(distribution):
    data = (ROOT / "streamcodec" / "codecs" / "dsapq" / f"{distribution}.bin").read_bytes()
    assert f"{distribution}.bin) | `{hashlib.sha256(data).hexdigest()}`" in chapter("dsapq")
    assert data == (ROOT / "spec" / "codebooks" / f"{distribution}.bin").read_bytes()


@pytest.mark.parametrize(
    ("eta", "m", "levels"), [(0, 1, 19), (1, 4, 16), (4, 16, 16), (3, 8, 5), (2, 2, 100)]
)
def test_the_rate_is_that_of_equation_20(eta, m, levels):
    streams = code(scene(), Dsapq(eta=eta, m=m, levels=levels, scale="sigma")).streams
    rate = 8 * (len(streams["choices"]) + len(streams["indices"])) / 128**2
    assert 0 <= rate - (math.log2(levels) + eta / m) < 0.025


@pytest.mark.parametrize(("books", "levels", "width"), [(1, 19, 30), (4, 2, 3), (16, 16, 1), (64, 77, 30)])
def test_each_run_takes_the_codebook_with_the_least_error(books, levels, width, simd_path):
    generator = np.random.default_rng(books)
    samples = generator.integers(0, 256, (1, 60 // width, width))
    words = np.sort(generator.integers(-150, 150, (books, levels)))
    coding = dpcm.encode(dpcm.Loop(samples.shape, 7, 255, 99, 256, words), samples)

    def trial(before, run, book):
        out = list(before)
        for sample in run:
            above = out[-width] if len(out) >= width else out[-1] if out else run[0]
            prediction = ((out[-1] if len(out) % width else above) + above + 1) // 2
            word = min(book, key=lambda word: abs(sample - prediction - word))
            out.append(min(max(prediction + word, 0), 255))
        return sum((a - b) ** 2 for a, b in zip(out[len(before) :], run, strict=True)), out

    decoded, total = [], 0
    for number, choice in enumerate(coding.choices):
        trials = [trial(decoded, samples.ravel()[7 * number :][:7].tolist(), book) for book in words.tolist()]
        error, decoded = trials[choice]
        assert error == min(error for error, _ in trials)
        total += error
    assert coding.squared_error == total


@pytest.mark.parametrize(("distribution", "gain"), [("gaussian", 1.8), ("laplacian", 2.9)])
def test_markov_signals_gain_what_the_paper_says(distribution, gain):
    generator = np.random.default_rng(1)
    innovations = (generator.normal if distribution == "gaussian" else generator.laplace)(size=2**19)
    markov = signal.lfilter([1], [1, -0.9], innovations)
    samples = np.rint((markov - markov.min()) / np.ptp(markov) * 65535)
    common = f"predictor=previous,rho=0.9,scale=sigma,distribution={distribution}"
    plain, adaptive = (code(samples, f"dsapq:{o},{common}", top=65535) for o in ("eta=0,levels=19", "eta=4"))
    assert adaptive.psnr - plain.psnr == pytest.approx(gain, abs=0.3)


def test_slices_far_from_the_blocks_mean_lose_nothing_by_it():
    slices = np.stack([scene().astype(np.uint16)] * 2)
    apart = slices + np.uint16([0, 60000])[:, None, None]
    assert code(apart, "dsapq", top=65535).psnr == pytest.approx(
        code(slices, "dsapq", top=65535).psnr, abs=0.1
    )


def test_the_searched_scale_is_close_to_the_best():
    best = max(code(scene(), Dsapq(scale=float(scale))).psnr for scale in np.geomspace(2, 60, 25))
    assert code(scene(), "dsapq").psnr > best - 0.3


@pytest.mark.parametrize("shape", [(1, 1, 2**20), (3, 700, 600), (2**17, 2, 2), (1, 2**19, 1)])
def test_the_search_tries_a_bounded_part_of_a_large_block(shape):
    assert 2**17 < tuning.trial_samples(np.zeros(shape, np.uint8)).size <= 2**18


def test_steps_leave_no_wide_gap_between_rates():
    rates = [tuning.rate_for(step, 10, 4, 16) for step in np.geomspace(40, 0.5, 2000)]
    bits = np.array([math.log2(rate.levels) + 4 / rate.run for rate in rates])
    assert np.diff(bits).min() > -0.07
    assert np.diff(bits).max() < 0.14


def walks():
    """Two random walks whose steps are far from Laplacian."""
    steps = np.random.default_rng(2).choice([-40, -3, 3, 40], (2, 4096), p=[0.1, 0.4, 0.4, 0.1])
    return np.cumsum(steps, axis=1) + 30000


def trained_on(samples):
    return CODEC.train(Lesson([block_of(samples, 65535)], samples.size), Dsapq(eta=1, levels=4))


def test_a_trained_codebook_beats_the_built_in_one_on_its_kind_of_data():
    taught, unseen = walks()
    trained = code(unseen, "dsapq", top=65535, shared=CODEC.load(trained_on(taught), 2**20))
    assert trained.psnr > code(unseen, "dsapq:eta=1,levels=4", top=65535).psnr + 3


def test_training_twice_gives_the_same_codebook():
    assert trained_on(walks()[0]) == trained_on(walks()[0])


def test_a_codebook_for_another_eta_is_refused():
    with pytest.raises(ValueError, match="trained for eta=1"):
        code(scene(), "dsapq:eta=2", shared=codebooks.built_in("laplacian", 1, 4))


def test_training_on_flat_data_is_refused():
    with pytest.raises(ValueError, match="too few"):
        CODEC.train(Lesson([block_of(np.zeros((64, 64)))], 4096), Dsapq())


def test_an_eta_that_is_not_built_in_asks_for_a_codebook():
    with pytest.raises(ValueError, match="needs a codebook"):
        code(scene(), "dsapq:eta=5")


def test_lena_reaches_the_papers_best_with_a_searched_scale(shared_data):
    assert code(shared_image(shared_data, "classic/lena"), "dsapq:eta=4,m=16").psnr > 49.54
