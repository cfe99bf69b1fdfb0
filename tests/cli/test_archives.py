"""The commands on `.sbz` archives, and on several files at once."""

from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def archive(run, scan):
    Path("study").mkdir()
    np.save("study/a.npy", scan)
    np.save("study/b.npy", scan[:3])
    return run("encode study --keep-original")


def test_keeping_originals_names_the_archive_and_speaks_of_patient_details(archive):
    assert archive.out.startswith("study.sbz: 2 files and 2 arrays")
    assert "patient details" in archive.err


def test_info_lists_the_arrays_and_describes_one(archive, run):
    assert [array["name"] for array in run("info study.sbz --json").json["arrays"]] == ["a.npy", "b.npy"]
    assert run("info study.sbz --dataset b.npy --json").json["shape"] == [3, 48, 40]


def test_decode_reads_a_region_of_one_array(archive, run, scan):
    run("decode study.sbz out.npy --dataset a.npy --region 2:5,7")
    np.testing.assert_array_equal(np.load("out.npy"), scan[2:5, 7])


def test_verify_and_restore_name_the_file_that_damage_has_hit(archive, run):
    assert run("verify study.sbz --json").json["files"] == 2
    data = bytearray(Path("study.sbz").read_bytes())
    data[len(data) // 2] ^= 1
    Path("study.sbz").write_bytes(data)
    assert list(run("verify study.sbz --json", 1).json["lost_files"]) == ["a.npy"]
    assert "NOT restored:\n  a.npy" in run("restore study.sbz back", 3).out
    assert [path.name for path in Path("back").iterdir()] == ["b.npy"]


def test_verify_points_from_a_cut_archive_to_restore_alone(archive, run):
    data = Path("study.sbz").read_bytes()
    Path("study.sbz").write_bytes(data[: len(data) // 2])
    report = run("verify study.sbz", 1).out
    assert "array a.npy: the file is cut short" in report
    assert "sbc restore" in report
    assert "append=True" not in report


def test_an_archive_passes_through_pipes(archive, run):
    run("restore - back", stdin=run("encode study - --keep-original").data)
    assert Path("back/a.npy").read_bytes() == Path("study/a.npy").read_bytes()


def test_restore_says_when_no_originals_were_kept(run, scan):
    run("encode scan.npy a.sbz --verify")
    assert "without --keep-original" in run("restore a.sbz back", 2).err


@pytest.mark.parametrize("rest", ["a.sbc", "a.sbz --region :2", "a.sbz --psnr 50"])
def test_keep_original_refuses_what_would_not_restore(rest, run, scan):
    assert "--keep-original" in run(f"encode scan.npy {rest} --keep-original", 2).err


def test_encode_adds_its_ending_to_the_inputs_name(run, scan):
    assert run("encode scan.npy --json").json["output"] == "scan.npy.sbc"
    assert "exists" in run("encode scan.npy", 1).err


@pytest.mark.parametrize("command", ["info", "verify"])
def test_several_files_are_all_looked_at_although_one_fails(command, archive, run):
    found = run(f"{command} scan.sbc missing.sbc study.sbz --json", 1).json
    assert [(each["file"], "error" in each) for each in found] == [
        ("scan.sbc", False),
        ("missing.sbc", True),
        ("study.sbz", False),
    ]


@pytest.mark.parametrize(
    ("line", "advice"), [("dump study.sbz", "info"), ("recover study.sbz a.sbc", "restore")]
)
def test_commands_for_one_array_say_what_to_do_with_an_archive(line, advice, archive, run):
    assert f"`sbc {advice}`" in run(line, 1).err
    assert not Path("a.sbc").exists()


def test_the_result_says_when_an_archive_is_lossy(run, scan):
    assert "lossy" in run("encode scan.npy lossy.sbz --max-error 2").out.partition("\n")[2]
    assert "lossy" not in run("encode scan.npy exact.sbz").out
