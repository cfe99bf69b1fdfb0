"""What is on the disk when a call returns, as the system calls show it."""

import errno
import os
import stat
from pathlib import Path

import numpy as np
import pytest

import streamcodec as sbc

VOLUME = np.arange(4 * 8 * 8, dtype=np.uint16).reshape(4, 8, 8)
OUTPUTS = ["scan.sbc", "scan.npy", "scan.zarr"]  # a file of ours, a library's file, and a tree


def state(path_or_descriptor):
    """Which file or folder it is, and what it holds: a sync before the last change does not count."""
    status = os.stat(path_or_descriptor)
    if stat.S_ISDIR(status.st_mode):
        return status.st_ino, {entry.name: entry.inode() for entry in os.scandir(path_or_descriptor)}
    return status.st_ino, status.st_size


def tree(path):
    return [path, *path.rglob("*")]


class Disk:
    """Notes the state of all that is synced, and what of a draft was not synced when it was renamed."""

    def __init__(self):
        self.synced, self.unsynced_at_rename = [], {}

    def holds(self, path):
        return state(path) in self.synced


@pytest.fixture
def disk(monkeypatch):
    disk, replace = Disk(), os.replace

    def watched_replace(draft, target):
        disk.unsynced_at_rename[Path(target)] = [path for path in tree(Path(draft)) if not disk.holds(path)]
        replace(draft, target)

    monkeypatch.setattr(os, "fsync", lambda descriptor: disk.synced.append(state(descriptor)))
    monkeypatch.setattr(os, "replace", watched_replace)
    return disk


@pytest.fixture
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "source.npy"
    np.save(path, VOLUME)
    return path


def has_durable_name(disk, path):
    folder, inode = path.parent.stat().st_ino, path.stat().st_ino
    return any(number == folder and names.get(path.name) == inode for number, names in disk.synced)


def test_write_syncs_the_whole_file_before_it_gets_its_name(tmp_path, disk):
    sbc.write(tmp_path / "scan.sbc", VOLUME)
    assert disk.unsynced_at_rename[tmp_path / "scan.sbc"] == []


def test_write_syncs_the_folder_after_the_rename(tmp_path, disk):
    sbc.write(tmp_path / "scan.sbc", VOLUME)
    assert has_durable_name(disk, tmp_path / "scan.sbc")


@pytest.mark.parametrize("name", OUTPUTS)
def test_convert_syncs_all_of_an_output_before_it_gets_its_name(tmp_path, source, disk, name):
    sbc.convert(source, tmp_path / name)
    assert disk.unsynced_at_rename[tmp_path / name] == []


@pytest.mark.parametrize("name", OUTPUTS)
def test_convert_syncs_the_folder_after_the_rename(tmp_path, source, disk, name):
    sbc.convert(source, tmp_path / name)
    assert has_durable_name(disk, tmp_path / name)


@pytest.mark.parametrize("name", OUTPUTS)
@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_failed_sync_or_rename_leaves_the_old_output_alone(tmp_path, source, monkeypatch, name, call):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def failing(*arguments):
        is_publishing = call == "replace" and Path(arguments[1]) == tmp_path / name
        is_restoring = Path(str(arguments[0])).name == "old"
        if call == "fsync" or (is_publishing and not is_restoring):
            raise OSError(errno.EIO, "the disk failed")
        real(*arguments)

    sbc.convert(source, tmp_path / name, region=np.s_[:2])
    before, real = files(), getattr(os, call)
    monkeypatch.setattr(os, call, failing)
    with pytest.raises(OSError, match="the disk failed"):
        sbc.convert(source, tmp_path / name, force=True)
    assert files() == before


@pytest.mark.parametrize("exists", [False, True])
def test_a_writer_s_file_has_a_durable_name_from_the_start(tmp_path, disk, exists):
    path = tmp_path / "run.sbc"
    if exists:
        path.write_bytes(b"an older file")
    with sbc.Writer(path, (8, 8), np.uint16):
        assert has_durable_name(disk, path)


def test_flush_syncs_every_slice_so_far(tmp_path, disk):
    path = tmp_path / "run.sbc"
    with sbc.Writer(path, (8, 8), np.uint16) as writer:
        writer.write(VOLUME)
        writer.flush()
        assert disk.holds(path)
        [tile] = sbc.Decoder().feed(path.read_bytes())
        assert np.array_equal(tile.data, VOLUME)


@pytest.mark.parametrize("append", [False, True])
def test_close_syncs_the_file_with_its_end_record(tmp_path, disk, append):
    path = tmp_path / "run.sbc"
    sbc.write(path, VOLUME[:1])
    with sbc.Writer(path, (8, 8), np.uint16, append=append) as writer:
        writer.write(VOLUME)
    assert disk.holds(path)


def test_close_syncs_a_caller_s_buffered_file(tmp_path, disk):
    path = tmp_path / "run.sbc"
    with path.open("wb") as file, sbc.Writer(file, (8, 8), np.uint16) as writer:
        writer.write(VOLUME)
    assert disk.holds(path)
