"""`dump --symbols`, its `--plot`, and `dump --unfinished`."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

import streamcodec as sbc
from tests.codecs.planar import scene
from tests.codecs.quantizers import phantom

PICTURE = scene(64)[:44, :60]
FSVQ = "fsvq:sizes=2/4/16/8"
CODECS = ["subband-vq", "dsapq", "bitplane", "synthetic-high", FSVQ]


@pytest.fixture
def tiled():
    """tiled.sbc: 3 slices in 8 tiles."""
    samples = np.stack([PICTURE, PICTURE[::-1], PICTURE[:, ::-1]])
    sbc.write("tiled.sbc", samples, codec="dsapq", tile=(2, 32, 32), levels=1)
    with sbc.open(Path("tiled.sbc").read_bytes()) as file:
        return [file.symbols(tile) for tile in range(8)]


@pytest.fixture
def drawn(monkeypatch):
    """The topmost image of each panel by its title. The figure is not rendered, which takes long."""
    figure, images = pytest.importorskip("matplotlib.figure"), {}

    def note(figure, *_, **__):
        for axes in figure.axes:
            values = axes.images[-1].get_array() if axes.images else axes.lines[0].get_ydata()
            images[axes.get_title()] = np.ma.filled(values, np.nan)

    monkeypatch.setattr(figure.Figure, "savefig", note)
    return images


@pytest.mark.parametrize("codec", CODECS)
def test_json_has_the_readers_arrays_whole_and_the_text_names_each(run, codec):
    sbc.write("a.sbc", PICTURE, codec=codec)
    symbols = sbc.open(Path("a.sbc").read_bytes()).symbols(0)
    (tile,) = run("dump a.sbc --symbols --json").json
    assert tile["symbols"] == {name: array.tolist() for name, array in symbols.items()}
    assert (tile["codec"], tile["parameters"]) == (codec.partition(":")[0], symbols.parameters)
    assert tile["region"] == [[0, 44], [0, 60]]
    text = run("dump a.sbc --symbols").out
    assert all(f"\n  {name} " in text for name in symbols)


def test_the_text_counts_each_planes_ones(run):
    sbc.write("a.sbc", PICTURE, codec="bitplane:drop=0")
    (tile,) = run("dump a.sbc --symbols --json").json
    ones = [np.sum(np.equal(array[2], 1)) for name, array in tile["symbols"].items() if "planes" in name]
    row = re.search(r"^ +2 .*", run("dump a.sbc --symbols").out, re.MULTILINE)[0]
    assert row.replace("-", "0").split() == [f"{count:,}" for count in (2, *ones, sum(ones))]


def test_tiles_are_chosen_by_number_offset_count_and_level(run, tiled):
    def listed(flags):
        return run(f"dump tiled.sbc --symbols --json {flags}").json

    tiles = listed("")
    assert [tile["symbols"]["choices"] for tile in tiles] == [own["choices"].tolist() for own in tiled]
    assert listed("--tile 5") == tiles[5:6]
    assert listed(f"--offset {tiles[2]['offset'] + 40} --count 3") == tiles[2:5]
    assert listed(f"--offset {Path('tiled.sbc').stat().st_size - 1}") == []
    assert [(tile["level"], tile["region"][1:]) for tile in listed("--level 1")] == [(1, [[0, 22], [0, 30]])]
    assert run("dump - --symbols --json", stdin=Path("tiled.sbc").read_bytes()).json == tiles


def test_a_damaged_tile_is_marked_and_the_others_are_shown(run, tiled):
    tiles, data = run("dump tiled.sbc --symbols --json").json, bytearray(Path("tiled.sbc").read_bytes())
    data[tiles[1]["offset"] + 60] ^= 1
    result = run("dump - --symbols --json", 1, stdin=data)
    assert [tile for tile in result.json if "error" not in tile] == [tiles[0], *tiles[2:]]
    assert "checksum" in result.json[1]["error"]
    assert "region 0:2,0:32,32:60" in result.err
    assert run("dump - --symbols", 1, stdin=data).out.count("ERROR") == 1


def test_an_external_codebook_is_asked_for(run):
    np.save("a.npy", PICTURE)
    run("train a.npy --codec dsapq:eta=1,levels=4 --output a.codebook")
    run("encode a.npy a.sbc --codec dsapq:embed=false --codebook a.codebook")
    assert "--codebook" in run("dump a.sbc --symbols", 1).err
    (tile,) = run("dump a.sbc --symbols --json --codebook a.codebook").json
    assert np.unique(tile["symbols"]["choices"]).tolist() == [0, 1]


def test_an_archives_array_is_chosen_by_its_name(run):
    sbc.write("a.sbz", {"a": PICTURE, "b": PICTURE[:9]}, codec="dsapq")
    (tile,) = run("dump a.sbz --symbols --dataset b --json").json
    assert np.shape(tile["symbols"]["indices"]) == (1, 9, 60)
    assert "dataset" in run("dump a.sbz --symbols", 2).err


def test_another_codec_is_said_to_have_no_symbols(run, scan):
    assert run("dump scan.sbc --symbols").out.count("no symbols") == 12
    pytest.importorskip("matplotlib")
    assert "no symbols to draw" in run("dump scan.sbc --symbols --plot a.png", 2).err
    assert not Path("a.png").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--symbols --tile 8", "the tiles are 0 to 7"),
        ("--symbols --level 2", "stores levels 0 to 1"),
        ("--symbols --tile 1 --offset 5", "not both"),
        ("--tile 1", "need --symbols"),
        ("--symbols --slice 1", "needs --plot"),
        ("--symbols --plot a.gif", "ends in .png"),
    ],
)
def test_a_mistaken_flag_is_refused_before_any_output(run, tiled, flags, message):
    result = run(f"dump tiled.sbc {flags}", 2)
    assert (message in result.err, result.out) == (True, "")


def test_a_plot_replaces_a_file_only_with_force_and_never_the_input(run):
    pytest.importorskip("matplotlib")
    Path("a.png").write_bytes(data := sbc.encode(PICTURE[:16, :16], codec="dsapq"))
    assert "overwrite the input" in run("dump a.png --symbols --plot a.png --force", 2).err
    assert "--force" in run("dump - --symbols --plot a.png", 1, stdin=data).err
    assert Path("a.png").read_bytes() == data
    run("dump - --symbols --plot a.png --force", stdin=data)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_only_the_plot_needs_matplotlib(run, tiled, monkeypatch):
    for name in ("matplotlib", "PIL"):
        monkeypatch.setitem(sys.modules, name, None)
    assert "streamcodec[plot]" in run("dump tiled.sbc --symbols --plot a.png", 1).err
    assert "choices" in run("dump tiled.sbc --symbols").out


@pytest.mark.parametrize(
    ("flags", "tiles", "at"),
    [("", [[0, 1], [2, 3]], 1), ("--slice 2", [[4, 5], [6, 7]], 0), ("--tile 3 --slice 0", [[3]], 0)],
)
def test_a_plot_pieces_its_slice_together_from_the_tiles(run, tiled, drawn, flags, tiles, at):
    run(f"dump tiled.sbc --plot a.png {flags}")
    expected = np.block([[tiled[tile]["sample_choices"][at] for tile in row] for row in tiles])
    assert np.array_equal(drawn["the codebook that each run chose"], expected)


@pytest.mark.parametrize("axes", ["zyxc", "zcyx"])
def test_a_plot_of_several_channels_has_the_first(run, drawn, axes):
    samples = np.random.default_rng(0).integers(0, 256, [{"z": 4, "c": 3}.get(a, 9) for a in axes], np.uint8)
    sbc.write("a.sbc", samples, codec="dsapq", axes=axes, tile=samples.shape)
    (tile,) = run("dump a.sbc --plot a.png --slice 3 --json").json
    assert np.array_equal(drawn["indices"], tile["symbols"]["indices"][3])


def test_a_signals_symbols_are_drawn_as_lines(run, drawn):
    sbc.write("a.sbc", PICTURE[20], codec="dsapq")
    (tile,) = run("dump a.sbc --plot a.png --json").json
    assert drawn["indices"].tolist() == tile["symbols"]["indices"][0][0]


def test_the_planes_are_drawn_as_the_papers_pyramid(run, drawn):
    sbc.write("a.sbc", PICTURE, codec="bitplane:drop=0")
    symbols = run("dump a.sbc --plot a.png --json").json[0]["symbols"]
    assert np.array_equal(drawn["plane 1"][:22, 30:], symbols["planes_HL1"][1][0])
    assert np.array_equal(drawn["signs"][11:22, :15], symbols["signs_LH2"][0])
    ones = sum(np.sum(np.equal(array, 1)) for name, array in symbols.items() if "planes" in name)
    assert drawn["ones sent for each 8x8 block"][::8, ::8].sum() == ones


def test_the_bands_are_drawn_by_their_frequencies(run, drawn):
    y, x = np.indices((32, 32)) + 0.5
    wave = 128 + 60 * np.cos(np.pi * 3 / 8 * y) * np.cos(np.pi * 7 / 8 * x)  # in the 2nd and the 4th quarter
    sbc.write("a.sbc", np.rint(wave).astype(np.uint8), codec="subband-vq:m1=20")
    run("dump a.sbc --plot a.png")
    assert np.array_equal(drawn["modes, band by band"] == 1, (y // 8 == 1) & (x // 8 == 3))


def test_each_coefficients_bits_are_drawn_in_its_block(run, drawn):
    sbc.write("a.sbc", PICTURE, codec="synthetic-high")
    symbols = run("dump a.sbc --plot a.png --json").json[0]["symbols"]
    block = np.nan_to_num(drawn["bits of each coefficient, in its DCT block"][:32:2, 32::2])
    shown = [
        (block[v, u], symbols["bits"][0][0][1][k]) for k, (v, u) in enumerate(symbols["zigzag"]) if u < 14
    ]
    assert all(bits == expected for bits, expected in shown)


def test_the_layers_are_drawn_at_the_slice(run, drawn):
    sbc.write("a.sbc", phantom((20, 24, 36)), codec=FSVQ)
    symbols = run("dump a.sbc --plot a.png --slice 13 --json").json[0]["symbols"]
    assert np.array_equal(drawn["layers"][::4, ::4], np.take(symbols["layers"], symbols["cubes"][0][3]))


def test_with_unfinished_a_missing_end_is_no_error_but_damage_is(run, tiled):
    tiles, data = run("dump tiled.sbc --symbols --json").json, Path("tiled.sbc").read_bytes()
    assert run("dump tiled.sbc --unfinished").out == run("dump tiled.sbc").out
    cut = bytearray(data[: tiles[6]["offset"] + 50])
    assert "--unfinished" in run("dump - --symbols", 1, stdin=cut).err
    assert run("dump - --symbols --unfinished --json", stdin=cut).json == tiles[:4]
    run("dump -", 1, stdin=cut)
    last = run("dump - --unfinished --json", stdin=cut).json[-1]
    assert last == {"name": "unfinished record", "offset": tiles[6]["offset"], "size": 50}
    assert run("dump - --unfinished --json", stdin=cut[:-50]).json[-1]["offset"] == tiles[5]["offset"]
    for at in (10, 60):  # in a record's head, and in its payload
        damaged = cut.copy()
        damaged[tiles[1]["offset"] + at] ^= 1
        assert "ERROR" in run("dump - --unfinished", 1, stdin=damaged).out
