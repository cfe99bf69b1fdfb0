"""`keep_original` and `restore`: every byte comes back, at little cost, also after damage."""

import contextlib
import gzip
import io
import json
import lzma
import os
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from streamcodec.container import manifest
from streamcodec.conversion.archive import ArchiveJob
from streamcodec.conversion.originals import keep, matching, parity, rest, samples
from streamcodec.conversion.originals.rebuild import Rebuilder
from streamcodec.reading.tiles import ReadOptions
from streamcodec.storage.sources import MemorySource
from streamcodec.storage.zipped import FoundMembers
from streamcodec.writing.options import WriteOptions
from tests.formats.made import dicom_series, noise

pytestmark = pytest.mark.filterwarnings("ignore::streamcodec.errors.ConversionWarning")
needs_links = pytest.mark.skipif(os.name == "nt", reason="needs symbolic links, modes and any name")
VOLUME = noise((12, 24, 40))


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def archived(source, dest, **options):
    return ArchiveJob(dest, WriteOptions(**options), keep_original=True).run_on(source)


def place_of(data, name):
    member = FoundMembers(MemorySource(data))._walked[name]
    return range(member.start, member.start + member.size)


def spoilt(data, *places):
    changed = bytearray(data)
    for place in places:
        changed[place] ^= 0x55
    return bytes(changed)


def rewritten(data, change):
    """The archive with another list of files, and all checksums right."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w") as new:
        listing = json.loads(lzma.decompress(old.read(manifest.FILE_LIST)))
        change(listing)
        for name in old.namelist():
            new.writestr(
                name, lzma.compress(json.dumps(listing).encode()) if ".xz" in name else old.read(name)
            )
    return out.getvalue()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two series in tiles of four slices, and a note: the files, and the archive's bytes."""
    folder = tmp_path_factory.mktemp("study")
    dicom_series(folder / "a", VOLUME, series=1)
    dicom_series(folder / "b", VOLUME[:4] // 3, series=2)
    (folder / "note.txt").write_text("not a picture\n")
    file = io.BytesIO()
    archived(folder, file, tile=(4, 24, 40))
    return contents(folder), file.getvalue()


def test_a_study_comes_back_bit_for_bit(study, tmp_path):
    sbc.restore(study[1], tmp_path / "back")
    assert contents(tmp_path / "back") == study[0]


def test_a_decoder_written_from_the_chapter_gives_the_same_files(study):
    with zipfile.ZipFile(io.BytesIO(study[1])) as archive:
        listing = json.loads(lzma.decompress(archive.read("originals/files.json.xz")))
        arrays = [sbc.decode(archive.read(name)).tobytes() for name in listing["members"]]
        packed = io.BytesIO(archive.read("originals/rest"))
    steps = b""
    for block in listing["blocks"]:
        stored = packed.read(block["stored"])
        steps += stored if block["stored"] == block["size"] else lzma.decompress(stored)
    stream, files = io.BytesIO(steps), {}
    for entry in (entry for entry in listing["entries"] if entry["kind"] == "file"):
        stop, offset, data = stream.tell() + entry["step_bytes"], 0, b""
        while stream.tell() < stop:
            kept, length, array, word, distance = np.frombuffer(stream.read(21), "<u4,<u4,<u4,u1,<i8").item()
            offset += distance
            data += stream.read(kept) + bytes(
                arrays[array][i ^ word - 1] for i in range(offset, offset + length)
            )
            offset += length
        files[entry["path"]] = data
    assert files == study[0]


@needs_links
def test_times_modes_links_empty_folders_and_odd_names_come_back(tmp_path):
    (folder := tmp_path / "in" / "empty").mkdir(parents=True)
    for number, name in enumerate([".hidden", "a\\b:c", "line\nbreak", "Thumbs.db", "é"]):
        (path := folder.parent / name).write_bytes(b"x" * number)
        path.chmod(0o400 + number)
        os.utime(path, ns=(0, 10**18 + 1000 * number))
    (folder.parent / "link").symlink_to("nowhere")
    os.utime(folder, ns=(0, 5 * 10**17))
    sbc.convert(tmp_path / "in", tmp_path / "a.sbz", keep_original=True)
    sbc.restore(tmp_path / "a.sbz", tmp_path / "back")

    def states(root):
        return {p.name: (p.lstat().st_mode, p.lstat().st_mtime_ns) for p in root.iterdir()}

    assert states(tmp_path / "back") == states(tmp_path / "in")
    assert contents(tmp_path / "back") == contents(tmp_path / "in")
    assert os.readlink(tmp_path / "back" / "link") == "nowhere"


WRITERS = {
    "little.npy": lambda path: np.save(path, VOLUME),
    "big.npy": lambda path: np.save(path, VOLUME.astype(">u2")),
    "complex.npy": lambda path: np.save(path, (VOLUME[:4] + 1j * VOLUME[4:8]).astype(">c8")),
    "two.npz": lambda path: np.savez(path, a=VOLUME, b=~VOLUME),
    "strips.tif": lambda path: tifffile.imwrite(path, VOLUME, rowsperstrip=5, byteorder=">"),
    "tiles.tif": lambda path: tifffile.imwrite(path, VOLUME.reshape(-1, 128)[:64], tile=(16, 64)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_samples_that_lie_in_a_file_are_not_stored_twice(name, tmp_path):
    WRITERS[name](tmp_path / name)
    result = archived(tmp_path / name, tmp_path / "a.sbz")
    sample_bytes = sum(np.prod(array.shape) * np.dtype(array.dtype).itemsize for array in result.arrays)
    assert result.originals.size - result.kept_bytes >= sample_bytes
    sbc.restore(tmp_path / "a.sbz", tmp_path / "back")
    assert contents(tmp_path / "back") == {name: (tmp_path / name).read_bytes()}


def test_every_row_of_a_mosaic_is_found(monkeypatch):
    monkeypatch.setattr(matching, "_CLOSEST_KEYS", 1000)
    data = sbc.encode(VOLUME)
    mosaic = b"header." + VOLUME.reshape(3, 4, 24, 40).transpose(0, 2, 1, 3).tobytes()
    spans = matching.Matcher(samples.Samples(lambda _: sbc.open(data), None), [0]).spans(mosaic, None)
    assert sum(span.length for span in spans) == VOLUME.nbytes


def test_files_in_any_order_decode_no_page_more_than_three_times(monkeypatch):
    monkeypatch.setattr(samples, "_SMALLEST_PAGE", 1)
    monkeypatch.setattr(samples, "_CACHE_BYTES", VOLUME[:2].nbytes)
    data, openings = sbc.encode(VOLUME, tile=(2, 24, 40)), []
    stored = samples.Samples(lambda _: openings.append(1) or sbc.open(data), None)
    for offset in np.random.default_rng(0).integers(0, VOLUME.nbytes - 500, 200).tolist():
        assert stored.read(0, offset, 500) == VOLUME.tobytes()[offset : offset + 500]
    stored.close()
    assert len(openings) <= 1 + 3 * 6


def test_a_file_of_many_windows_pages_and_blocks_comes_back(tmp_path, monkeypatch):
    for module, name, size in [
        (keep, "_WINDOW_BYTES", 999),
        (rest, "BLOCK_BYTES", 300),
        (samples, "_LARGEST_PAGE", 700),
    ]:
        monkeypatch.setattr(module, name, size)
    np.save(tmp_path / "a.npy", VOLUME[:3].astype(">u2"))
    assert archived(tmp_path / "a.npy", tmp_path / "a.sbz").kept_bytes <= 128
    sbc.restore(tmp_path / "a.sbz", tmp_path / "back")
    assert contents(tmp_path / "back") == {"a.npy": (tmp_path / "a.npy").read_bytes()}


def test_a_gz_file_of_an_array_comes_back_with_its_content_and_says_so(tmp_path):
    np.save(plain := io.BytesIO(), VOLUME)
    (tmp_path / "a.npy.gz").write_bytes(gzip.compress(plain.getvalue()))
    assert archived(tmp_path / "a.npy.gz", tmp_path / "a.sbz").kept_bytes == 128
    with pytest.warns(UserWarning, match=r"a\.npy\.gz, have the same content"):
        sbc.restore(tmp_path / "a.sbz", tmp_path / "back")
    assert gzip.decompress((tmp_path / "back" / "a.npy.gz").read_bytes()) == plain.getvalue()


def test_unreadable_and_compressed_files_come_back_as_they_were(tmp_path):
    (folder := tmp_path / "in").mkdir()
    np.save(plain := io.BytesIO(), VOLUME)
    (folder / "cut.npy").write_bytes(plain.getvalue()[:999])
    (folder / "cut.npy.gz").write_bytes(gzip.compress(plain.getvalue())[:-5])
    (folder / "text.gz").write_bytes(gzip.compress(b"no array"))
    (folder / "not.dcm").write_bytes(b"no DICOM")
    tifffile.imwrite(folder / "packed.tif", VOLUME, compression="zlib")
    with pytest.warns(UserWarning, match=r"cut\.npy is kept only as bytes"):
        sbc.convert(folder, tmp_path / "a.sbz", keep_original=True)
    sbc.restore(tmp_path / "a.sbz", tmp_path / "back")
    assert contents(tmp_path / "back") == contents(folder)


def test_a_header_brings_its_data_file_along(tmp_path):
    VOLUME.tofile(tmp_path / "a.raw")
    text = "NDims = 3\nDimSize = 40 24 12\nElementType = MET_USHORT\nElementDataFile = a.raw\n"
    (tmp_path / "a.mhd").write_bytes(text.encode())
    sbc.convert(tmp_path / "a.mhd", tmp_path / "a.sbz", keep_original=True)
    sbc.restore(tmp_path / "a.sbz", tmp_path / "back")
    assert contents(tmp_path / "back") == {"a.mhd": text.encode(), "a.raw": VOLUME.tobytes()}


def test_an_archive_written_into_its_own_folder_does_not_hold_itself(tmp_path):
    (tmp_path / "a.txt").write_bytes(b"a")
    assert [entry.path for entry in archived(tmp_path, tmp_path / "a.sbz").originals.entries] == ["a.txt"]


@pytest.mark.parametrize("spelt", [str, Path.as_uri])
def test_a_restored_file_never_replaces_the_archive(spelt, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.sbz").write_bytes(b"an older archive")
    archived(tmp_path / "in", tmp_path / "a.sbz")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="would replace the archive itself"):
        sbc.restore(spelt(tmp_path / "a.sbz"), tmp_path, force=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("option", [{"max_error": 1}, {"psnr": 50}, {"bits": 2}, {"codec": "dsapq"}])
def test_a_lossy_option_is_refused(option, tmp_path):
    with pytest.raises(ValueError, match="lossless only"):
        sbc.convert(tmp_path, tmp_path / "a.sbz", keep_original=True, **option)


def test_no_archive_appears_if_the_trial_restoration_fails(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", VOLUME)
    wrong = [matching.Span(0, 64, 0, 0, 1)]
    monkeypatch.setattr(matching.Matcher, "spans", lambda *_: wrong)
    with pytest.raises(sbc.CorruptError, match=r"a\.npy: its SHA-256"):
        sbc.convert(tmp_path / "a.npy", tmp_path / "a.sbz", keep_original=True)
    assert os.listdir(tmp_path) == ["a.npy"]


def test_no_archive_appears_if_a_file_arrives_meanwhile(tmp_path):
    (folder := tmp_path / "in").mkdir()
    (folder / "a").write_bytes(b"a")
    with pytest.raises(OSError, match="late changed while"):
        archived(folder, tmp_path / "a.sbz", progress=lambda *_: (folder / "late").touch())
    assert os.listdir(tmp_path) == ["in"]


def test_nothing_is_written_if_one_file_exists(study, tmp_path):
    (tmp_path / "note.txt").write_bytes(b"mine")
    with pytest.raises(FileExistsError):
        sbc.restore(study[1], tmp_path)
    assert os.listdir(tmp_path) == ["note.txt"]
    assert (tmp_path / "note.txt").read_bytes() == b"mine"


@needs_links
def test_force_replaces_a_link_and_not_what_it_leads_to(study, tmp_path):
    (tmp_path / "outside").write_bytes(b"mine")
    (tmp_path / "back").mkdir()
    (tmp_path / "back" / "note.txt").symlink_to(tmp_path / "outside")
    sbc.restore(study[1], tmp_path / "back", force=True)
    assert contents(tmp_path / "back") == study[0]
    assert (tmp_path / "outside").read_bytes() == b"mine"


@needs_links
def test_nothing_is_written_through_a_link_in_the_folder(study, tmp_path):
    (tmp_path / "outside").mkdir()
    (tmp_path / "back").mkdir()
    (tmp_path / "back" / "a").symlink_to(tmp_path / "outside")
    with pytest.raises(FileExistsError):
        sbc.restore(study[1], tmp_path / "back", force=True)
    assert not os.listdir(tmp_path / "outside")


@pytest.mark.parametrize("path", ["../out", "{}/out", "a/../../out", "link/out", "", "a//b", "a\0"])
def test_a_name_that_leads_out_of_the_folder_is_refused(path, study, tmp_path):
    def change(listing):
        listing["entries"][-1]["path"] = path.format(tmp_path.as_posix())
        listing["entries"].append({"path": "link", "kind": "link", "mode": 0, "mtime_ns": 0, "target": ".."})

    with pytest.raises(sbc.CorruptError, match=r"no path within|no folder"):
        sbc.restore(rewritten(study[1], change), tmp_path / "back")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("limit", [{"decoded_bytes": 30_000}, {"metadata_bytes": 1000}])
def test_an_archive_past_a_limit_is_refused_at_once(limit, study, tmp_path):
    with pytest.raises(sbc.LimitError, match=next(iter(limit))):
        sbc.restore(study[1], tmp_path / "back", limits=sbc.Limits(**limit))
    assert not os.listdir(tmp_path)


def test_a_damaged_tile_costs_only_its_slices_which_are_named(study, tmp_path):
    files, data = study
    array = place_of(data, "1.sbc")
    with pytest.raises(sbc.CorruptError) as caught:
        sbc.restore(spoilt(data, array[len(array) // 2]), tmp_path)
    hit = {name for name, file in files.items() if any(each.tobytes() in file for each in VOLUME[4:8])}
    assert contents(tmp_path) == {name: file for name, file in files.items() if name not in hit}
    assert {line.split(":")[0].strip() for line in str(caught.value).splitlines()[1:]} == hit


def test_a_cut_costs_only_the_slices_behind_it(study, tmp_path):
    files, data = study
    with pytest.raises(sbc.CorruptError):
        sbc.restore(data[: place_of(data, "1.sbc")[-2000]], tmp_path)
    kept = {name for name, file in files.items() if any(each.tobytes() in file for each in VOLUME[:8])}
    assert contents(tmp_path) == {name: files[name] for name in (*kept, "note.txt")}


def test_a_wrong_byte_anywhere_outside_the_arrays_costs_no_file(study):
    data = study[1]
    arrays = place_of(data, "1.sbc"), place_of(data, "2.sbc")
    for place in [place for place in range(0, len(data), 61) if not any(place in each for each in arrays)]:
        rebuilder = Rebuilder(FoundMembers(MemorySource(spoilt(data, place))), ReadOptions(1))
        assert rebuilder.check() == {}, place
        rebuilder.close()


def test_all_is_restored_without_the_directory_and_both_manifests(study, tmp_path):
    files, data = study
    cut = spoilt(data, *place_of(data, manifest.MANIFEST))[: place_of(data, manifest.FILE_LIST_COPY).start]
    with pytest.warns(UserWarning, match="all files are restored, but the archive is damaged"):
        sbc.restore(cut, tmp_path)
    assert contents(tmp_path) == files


def test_a_lost_sector_in_the_headers_costs_no_file(study, tmp_path):
    files, data = study
    with pytest.warns(UserWarning, match="originals/rest is damaged"):
        sbc.restore(spoilt(data, *place_of(data, manifest.REST)[100:612]), tmp_path)
    assert contents(tmp_path) == files


@given(st.integers(1, 3000), st.data())
def test_parity_mends_any_short_burst(size, data):
    block = noise(size, "uint8").tobytes()
    guard = parity.parity_of(block, 64)
    start = data.draw(st.integers(0, size - 1))
    burst = range(start, min(size, start + data.draw(st.integers(1, 32))))
    assert parity.mended(spoilt(block, *burst), guard, zlib.crc32(block)) == block


@pytest.mark.slow
def test_all_shared_samples_come_back(shared_data, tmp_path):
    def unpacked(folder):
        return {
            n: gzip.decompress(data) if n.endswith(".gz") else data for n, data in contents(folder).items()
        }

    sbc.convert(shared_data / "formats", tmp_path / "a.sbz", keep_original=True)
    sbc.restore(tmp_path / "a.sbz", tmp_path / "back")
    assert unpacked(tmp_path / "back") == unpacked(shared_data / "formats")


@pytest.mark.skipif(os.name == "nt", reason="Windows shows no trace of such a change")
@pytest.mark.parametrize("content", [b"old", b"new"])
def test_a_file_rewritten_under_its_old_time_is_judged_by_its_bytes(content, tmp_path, monkeypatch):
    (path := tmp_path / "a").write_bytes(b"old")
    before, check = path.stat(), Rebuilder.check

    def rewrite_and_check(*arguments):
        while path.stat().st_ctime_ns == before.st_ctime_ns:  # the clock may be coarse
            path.write_bytes(content)
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        return check(*arguments)

    monkeypatch.setattr(Rebuilder, "check", rewrite_and_check)
    with contextlib.suppress(OSError):
        archived(path, tmp_path / "a.sbz")
    assert (tmp_path / "a.sbz").exists() == (content == b"old")


def test_an_archive_that_was_zipped_anew_with_compression_is_not_called_damaged(study, tmp_path):
    with zipfile.ZipFile(io.BytesIO(study[1])) as old, zipfile.ZipFile(tmp_path / "a.sbz", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name), zipfile.ZIP_DEFLATED)
    with pytest.raises(sbc.UnsupportedError, match="zip -0"):
        sbc.restore(tmp_path / "a.sbz", tmp_path / "back")
