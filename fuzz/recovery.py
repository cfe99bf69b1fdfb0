"""Whatever recovery makes of a file must be a valid container, and a valid file must lose nothing."""

import io

import streamcodec as sbc
from fuzz.caps import LIMITS
from streamcodec.container.parser import Parser
from streamcodec.reading.fetch import all_records
from streamcodec.reading.tiles import ReadOptions
from streamcodec.repair.recover import recover
from streamcodec.repair.salvage import salvage
from streamcodec.repair.verify import verify
from streamcodec.storage.sinks import Sink
from streamcodec.storage.sources import MemorySource


def run(data: bytes) -> None:
    source, out = MemorySource(data), io.BytesIO()
    is_valid = not verify(source, ReadOptions(1, LIMITS)).problems
    try:
        found = salvage(source, LIMITS)
        recover(source, found, Sink(out), LIMITS)
    except sbc.SbcError:
        assert not is_valid, "a valid file cannot be recovered"
        return
    assert not (is_valid and found.lost), "a valid file loses tiles"
    for _ in all_records(MemorySource(out.getvalue()), Parser(sbc.Limits())):
        pass
