import os
import signal
import threading

import numpy as np
import pytest

import streamcodec as sbc
from spec.cases.predictive import scene
from streamcodec.container import schemas
from streamcodec.container.parser import Parser
from streamcodec.kernels import learned
from streamcodec.tile.stages.substreams import CodedBlock
from tests.samples import scan

SHAPE = (10, 64, 64)


def codecs_in(data):
    records = [record for record in Parser(sbc.Limits()).feed(data) if record.key.type == schemas.TILE]
    return {CodedBlock.from_bytes(record.payload).entry.name for record in records}


def uneven(shape=SHAPE):
    """Waves whose noise is loud or quiet by their level, which only the learned codec can follow."""
    level = scene((1, *shape), 3000, 0)[0].astype(float)
    noise = np.random.default_rng(0).normal(size=shape) * np.where(level // 400 % 2, 60, 2)
    return np.rint(500 + level + noise).astype(np.int16)


def with_holes(dtype, mark):
    array = uneven().astype(dtype)
    array[:, 20:30, 10:40] = mark
    return array


KINDS = {
    "volume": (uneven(), {}),
    "series": (uneven((12, 64, 64)).reshape(3, 4, 64, 64), {}),
    "grey": (uneven((1, 200, 200))[0], {}),
    "colour": (uneven((3, 120, 120)).transpose(1, 2, 0), {"axes": "yxc"}),
    "blank": (np.pad(uneven(), [(0, 0), (0, 60), (60, 0)]), {}),
    "fill value": (with_holes("i2", -9999), {"fill_value": -9999}),
    "floats with NaN": (with_holes("f4", np.nan) / 4, {}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_effort_5_is_the_learned_codec_and_smaller_than_effort_4(kind):
    array, options = KINDS[kind]
    data = sbc.encode(array, effort=5, **options)
    assert codecs_in(data) == {"learned"}
    assert sbc.decode(data).tobytes() == array.tobytes()
    assert len(data) < len(sbc.encode(array, effort=4, **options))


def test_a_tile_falls_back_where_the_learned_codec_gains_nothing():
    noise = np.random.default_rng(0).normal(1000, 20, (4, 32, 32)).astype(np.int16)
    data = sbc.encode(noise, effort=5)
    assert codecs_in(data) == {"predictive"}
    assert len(data) < len(sbc.encode(noise, codec="learned"))


@pytest.mark.parametrize("options", [{"effort": 5}, {"codec": "learned"}])
@pytest.mark.parametrize(("dtype", "bound"), [("i2", 2), ("f4", 1.7)])
def test_the_learned_codec_keeps_a_bound_and_gains_by_it(dtype, bound, options):
    array = uneven().astype(dtype)
    data = sbc.encode(array, max_error=bound, **options)
    assert codecs_in(data) == {"learned"}
    assert np.abs(sbc.decode(data).astype(float) - array).max() <= bound
    assert len(data) < len(sbc.encode(array, max_error=bound, effort=4))


@pytest.mark.parametrize("options", [{}, {"max_error": 3}])
def test_efforts_from_3_up_never_make_a_file_larger(options):
    array = scan((12, 60, 70))
    sizes = [len(sbc.encode(array, effort=effort, **options)) for effort in (3, 4, 5)]
    assert sizes[2] <= sizes[1] <= sizes[0]


@pytest.mark.parametrize("effort", [4, 5])
def test_high_efforts_spend_nothing_on_the_rim_of_padding_that_nobody_declared(effort):
    array = scan((8, 64, 64), "uint8").astype("i2") - 1024
    array[:, np.hypot(*np.indices((64, 64)) - 32) > 30] = -2000
    data = sbc.encode(array, effort=effort)
    assert np.array_equal(sbc.decode(data), array)
    assert len(data) <= len(sbc.encode(array, effort=effort, fill_value=-2000))
    assert len(data) < 0.95 * len(sbc.encode(array))


@pytest.mark.skipif(os.name == "nt", reason="signals the main thread")
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("kernel", ["collect", "train", "encode", "decode"])
def test_ctrl_c_ends_the_work_in_the_middle_of_a_tile(kernel, threads, monkeypatch):
    """The kernel is made to report work left for ever, so only the signal can end it."""
    array, real_call, once = uneven((2, 64, 64)), learned.call, threading.Lock()
    options = {"codec": "learned", "tile": (1, 64, 64), "threads": threads}
    data, spins = sbc.encode(array, **options), iter(range(10_000))

    def endless(name, *arguments):
        if name != f"sbc_learned_{kernel}":
            return real_call(name, *arguments)
        if once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        threading.Event().wait(0.002)
        return 1 if next(spins, None) is not None else 0

    monkeypatch.setattr(learned, "call", endless)
    with pytest.raises(KeyboardInterrupt):
        sbc.decode(data, threads=threads) if kernel == "decode" else sbc.encode(array, **options)
    assert next(spins, None) is not None
