"""Checks an `.sbz` archive: the ZIP file's own checksums, every array, and each original file's hash."""

from __future__ import annotations

from contextlib import closing

from streamcodec.arguments import Progress, Tally
from streamcodec.container import manifest
from streamcodec.container.manifest import ListedArray, Manifest
from streamcodec.conversion.originals.rebuild import Rebuilder
from streamcodec.errors import UNFINISHED_ADVICE, ChoiceError, CorruptError, UnsupportedError
from streamcodec.reading.tiles import ReadOptions
from streamcodec.repair.verify import ArchiveVerdict, verify
from streamcodec.storage.sources import ByteSource
from streamcodec.storage.zipped import FoundMembers


def verify_archive(source: ByteSource, reading: ReadOptions, progress: Progress | None) -> ArchiveVerdict:
    members, verdict = FoundMembers(source), ArchiveVerdict()
    faults = members.faults + [
        f"{name} fails its CRC-32" for name in members.names if not members.is_whole(name)
    ]
    listed = _manifest(members, reading)
    if listed is None:
        if not faults or not members.names:
            raise UnsupportedError("this is no .sbz archive: it has no manifest")
        faults.append("both copies of the manifest are lost")
    verdict.problems += map(CorruptError, faults)
    for array in listed.arrays if listed else ():
        _check_array(array, members, reading, progress, verdict)
    if manifest.REST in members.names or (listed and listed.has_originals):
        try:
            with closing(Rebuilder(members, reading)) as rebuilder:
                verdict.files = len(rebuilder.listing.files)
                verdict.lost_files = rebuilder.check(Tally(progress, rebuilder.listing.size))
        except (CorruptError, ChoiceError):
            verdict.problems.append(
                CorruptError("the list of original files is lost, so none can be restored")
            )
    if verdict.lost_files and not verdict.problems:
        verdict.problems.append(CorruptError("not all original files have the right SHA-256"))
    return verdict


def _check_array(
    array: ListedArray,
    members: FoundMembers,
    reading: ReadOptions,
    progress: Progress | None,
    verdict: ArchiveVerdict,
) -> None:
    if array.member not in members.names:
        verdict.problems.append(CorruptError(f"the array {array.name} is missing"))
        return
    own = verdict.arrays[array.name] = verify(members.open(array.member), reading, progress)
    verdict.tiles += own.tiles
    for error in own.problems:
        cause = error.args[0].removesuffix(f"; {UNFINISHED_ADVICE}")  # that is for a file of its own
        verdict.problems.append(type(error)(f"array {array.name}: {cause}", error.offset, error.region))


def _manifest(members: FoundMembers, reading: ReadOptions) -> Manifest | None:
    for name in (manifest.MANIFEST, manifest.MANIFEST_COPY):
        if members.is_whole(name):
            member = members.open(name)
            reading.limits.check("metadata_bytes", member.size)
            return Manifest.from_bytes(member.read(0, member.size), reading.limits)
    return None
