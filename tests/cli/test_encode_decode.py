import os
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile

import streamcodec as sbc
from streamcodec.conversion.inputs import open_source
from streamcodec.conversion.outputs import write_output
from tests.servers import dask_cluster

RAW = "--shape=-1,48,40 --dtype uint16"


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--max-error 2 --effort 1", {"max_error": 2, "effort": 1}),
        ("--psnr 40 --peak 4095", {"psnr": 40, "peak": 4095}),
        ("--bits 1.5 --threads 1", {"bits": 1.5}),
        ("--tile 4,16,16 --levels 2", {"tile": (4, 16, 16), "levels": 2}),
        ("--codec dsapq:eta=2 --axes tyx", {"codec": "dsapq:eta=2", "axes": "tyx"}),
        ("""--fill-value 7 --attrs '{"by": "é"}'""", {"fill_value": 7, "attrs": {"by": "é"}}),
    ],
)
def test_the_flags_give_the_file_that_the_options_give(run, scan, flags, options):
    facts = run(f"encode scan.npy new.sbc --verify --json {flags}").json
    data = sbc.encode(scan, **options)
    assert Path("new.sbc").read_bytes() == data
    assert (facts["bytes"], facts["raw_bytes"], facts["verified"]) == (len(data), scan.nbytes, True)


def test_the_result_is_one_line_with_sizes_ratio_and_guarantee(run, scan):
    result = run("encode scan.npy new.sbc --max-error 2")
    [line] = result.out.splitlines()
    for part in ("76.8 kB", f"ratio {scan.nbytes / os.path.getsize('new.sbc'):.2f}", "max error 2"):
        assert part in line
    assert result.err == ""


def test_nifti_comes_back_in_its_place(run, scan):
    affine = np.diag([0.5, -2, 3, 1])
    nibabel.save(nibabel.Nifti1Image(scan.T, affine), "scan.nii.gz")
    run("encode scan.nii.gz new.sbc")
    run("decode new.sbc back.nii")
    back = nibabel.load("back.nii")
    assert np.array_equal(back.dataobj, scan.T)
    assert np.array_equal(back.affine, affine)


def test_rescale_applies_slope_and_intercept(run, scan):
    sbc.write("ct.sbc", scan, attrs={"slope": 2, "intercept": -1024})
    run("decode ct.sbc ct.npy --rescale")
    assert np.array_equal(np.load("ct.npy"), scan * 2.0 - 1024)
    assert "warning" in run("decode ct.sbc ct.raw").err


def test_a_pipe_is_encoded_and_decoded_with_the_result_on_standard_error(run, scan):
    encoded = run(f"encode - - {RAW} --json", stdin=scan.tobytes())
    assert np.array_equal(sbc.decode(encoded.data), scan)
    assert f'"bytes": {len(encoded.data)}' in encoded.err
    assert f'"raw_bytes": {scan.nbytes}' in encoded.err
    decoded = run("decode - -", stdin=encoded.data)
    assert decoded.data == scan.tobytes()
    assert "20 x 48 x 40 uint16" in decoded.err


@pytest.mark.parametrize(
    ("text", "key"), [("4:9,:,10:30", np.s_[4:9, :, 10:30]), ("-1", -1), ("...,::-3", np.s_[..., ::-3])]
)
def test_a_region_is_indexed_as_in_numpy(run, scan, text, key):
    run(f"decode scan.sbc part.tif --region={text}")
    assert np.array_equal(tifffile.imread("part.tif"), scan[key])


@pytest.mark.parametrize("source", ["scan.sbc", "-"])
def test_the_region_is_taken_from_the_level(run, scan, source):
    run(f"decode {source} small.npy --level 1 --region 2:5", stdin=Path("scan.sbc").read_bytes())
    with sbc.open("scan.sbc") as file:
        assert np.array_equal(np.load("small.npy"), file.level(1)[2:5])


def test_planes_give_a_preview(run, scan):
    sbc.write("planes.sbc", scan[10], codec="bitplane")
    run("decode planes.sbc top.npy --planes 2")
    assert np.array_equal(np.load("top.npy"), sbc.read("planes.sbc", planes=2))
    assert not np.array_equal(np.load("top.npy"), sbc.read("planes.sbc"))


@pytest.mark.parametrize("shape", [(), (0,), (5, 0), (7,)])
def test_odd_shapes_pass_through_every_command(run, shape):
    samples = np.full(shape, np.nan, np.float32)
    np.save("odd.npy", samples)
    run("encode odd.npy odd.sbc --verify")
    run("decode odd.sbc back.npy")
    for line in ("info odd.sbc", "verify odd.sbc", "compare odd.npy odd.sbc", "recover odd.sbc r.sbc -f"):
        run(line)
        assert run(f"{line} --json").json
    assert np.array_equal(np.load("back.npy"), samples, equal_nan=True)


@pytest.mark.parametrize(
    ("flags", "change", "cause"),
    [("", 1, "samples differ"), ("--max-error 2", 5, "off by"), ("--psnr 60", 900, "PSNR")],
)
def test_verify_catches_a_file_that_breaks_its_guarantee(run, scan, monkeypatch, flags, change, cause):
    def write_after_a_change(source, *arguments, **options):
        changed = scan.copy()
        changed[-1, -1, -1] += change
        np.save("changed.npy", changed)
        with open_source("changed.npy") as other:
            write_output(other, *arguments, **options)

    monkeypatch.setattr("streamcodec.cli.commands.encode.write_output", write_after_a_change)
    assert cause in run(f"encode scan.npy new.sbc --verify {flags}", 1).err
    assert not os.path.exists("new.sbc")


def test_urls_are_read_and_written(run, scan, tmp_path):
    url = f"file://{tmp_path}/new.sbc"
    run(f"encode file://{tmp_path}/scan.npy {url} --verify")
    run(f"encode scan.npy {url}", 1)
    assert run(f"info {url} --json").json["shape"] == list(scan.shape)
    assert run(f"decode {url} - --region 3").data == scan[3].tobytes()


def test_storage_options_reach_the_store(run, monkeypatch):
    given = []

    def open_url(url, storage_options):
        given.append(storage_options)
        raise FileNotFoundError(url)

    monkeypatch.setattr("streamcodec.storage.remote.open_url", open_url)
    run("decode memory://scan.sbc new.npy --storage-option anon=true --storage-option key=a=b", 1)
    assert given == [{"anon": True, "key": "a=b"}]


@pytest.mark.slow
def test_a_cluster_writes_the_same_file(run, scan):
    with dask_cluster() as client:
        cluster = client.cluster
        run(f"encode scan.npy new.sbc --tile 8,32,32 --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks
    assert Path("new.sbc").read_bytes() == Path("scan.sbc").read_bytes()


def test_a_trained_codebook_is_named_by_hash_and_needed_to_read(run, scan):
    trained = run("train scan.npy scan.sbc --codec dsapq:eta=1 -o book --json").json
    run("encode scan.npy new.sbc --codec dsapq:eta=1,embed=false --codebook book --verify")
    [codebook] = run("info new.sbc --json").json["codebooks"]
    assert (codebook["sha256"], codebook["embedded"]) == (trained["sha256"], False)
    assert "--codebook" in run("decode new.sbc back.npy", 1).err
    assert "cannot be checked" in run("verify new.sbc", 1).out
    run("verify new.sbc --codebook book")
    assert run("compare scan.npy new.sbc --codebook book --json").json["psnr"] > 20


def test_the_demo_says_what_it_is_doing_before_it_loads_anything(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    assert run("demo", 1).err.startswith("sbc: loading an MRI scan")


def test_the_demo_beats_gzip_and_replaces_the_files_of_an_earlier_run(run):
    for name in ("sbc-demo.png", "sbc-demo.sbc"):
        Path(name).touch()
    rows = {line[:13].strip(): line[17:].split() for line in run("demo").out.splitlines()}
    assert sbc.read("sbc-demo.sbc").any()
    assert float(rows["sbc, lossless"][1]) > float(rows["gzip -6"][1])
    assert sorted(os.listdir()) == ["sbc-demo.png", "sbc-demo.sbc"]
