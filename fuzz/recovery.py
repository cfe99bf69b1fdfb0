"""Whatever recovery makes of a file must be a valid container, and a valid file must lose nothing."""

import io

import streamcodec as sbc
from fuzz.caps import LIMITS
from streamcodec.container.parser import Parser
from streamcodec.stream.reading import Reading
from streamcodec.stream.recovery import recover
from streamcodec.stream.salvage import salvage
from streamcodec.stream.sequence import all_records
from streamcodec.stream.sinks import Sink
from streamcodec.stream.sources import MemorySource
from streamcodec.stream.verifying import verify


def run(data: bytes) -> None:
    source, out = MemorySource(data), io.BytesIO()
    is_valid = not verify(source, Reading(1, LIMITS)).problems
    try:
        found = salvage(source, LIMITS)
        recover(source, found, Sink(out), LIMITS)
    except sbc.SbcError:
        assert not is_valid, "a valid file cannot be recovered"
        return
    assert not (is_valid and found.lost), "a valid file loses tiles"
    for _ in all_records(MemorySource(out.getvalue()), Parser(sbc.Limits())):
        pass
