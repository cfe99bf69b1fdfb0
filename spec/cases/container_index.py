"""The container's cases for the index."""

from __future__ import annotations

from collections.abc import Iterator

from spec.cases.case import FileCase
from spec.cases.drafts import invalid, tiled, valid
from streamcodec.container.records import RecordKey
from streamcodec.container.schemas import ATTRS


def index_cases() -> Iterator[FileCase]:
    a, b, c, d = tiled().entries
    roots = {
        ("root-out-of-order", 18): lambda draft: [b, a, c, d],
        ("page-too-low", 18): lambda draft: [draft.page([draft.page([a, b], 1), c, d], 1)],
        ("page-too-high", 18): lambda draft: [draft.page([a, b, c, d], 33)],
        ("page-ends-inside-an-entry", 18): lambda draft: [draft.page([a, b, c, d], 1, b"\0")],
        ("empty-page", 18): lambda draft: draft.page([], 1) and [a, b, c, d],
        ("index-lacks-a-tile", 19): lambda draft: [a, b, c],
        ("index-offsets-swapped", 19): lambda draft: [
            a._replace(offset=c.offset),
            b,
            c._replace(offset=a.offset),
            d,
        ],
        ("pages-overlap", 19): lambda draft: [draft.page([a, c], 1), draft.page([b, d], 1)],
        ("page-has-another-key", 19): lambda draft: [draft.page([b, c, d], 1)._replace(key=a.key)],
    }
    for (name, requirement), make_root in roots.items():
        draft = tiled()
        yield invalid(name, requirement, draft.end(4, make_root(draft)))
    draft = tiled().add(RecordKey(ATTRS), b"{}")
    yield invalid("page-of-two-types", 18, draft.end(4, [draft.page(draft.entries, 1)]))
    yield from _unreached_pages()


def _unreached_pages() -> Iterator[FileCase]:
    """No root leads to these, so their entries are not compared with the records."""
    draft = tiled()
    draft.page([draft.entries[0]._replace(length=1)], 1)
    yield valid("unusual", "unreached-page-of-no-record", [19], draft.end(4))
    draft = tiled()
    a, b, c, d = draft.entries
    draft.page([draft.page([a, c], 1), draft.page([b, d], 1)], 2)
    yield invalid("unreached-pages-overlap", 19, draft.end(4))

    draft = tiled()
    draft.page([draft.page([a, b], 1), b], 2)
    yield invalid("unreached-page-repeats-a-key", 19, draft.end(4))
    draft = tiled()
    draft.page([a], 33)
    yield invalid("unreached-page-too-high", 18, draft.end(4))

    first = tiled().entries[0]
    for name, entry in {
        "entry-points-forwards": first._replace(length=0, offset=len(tiled().data) - 33),
        "entry-wraps-at-32-bits": first._replace(length=2**32 - 1),
        "entry-wraps-at-64-bits": first._replace(offset=2**64 - 1),
    }.items():
        draft = tiled()
        draft.page([entry], 1)
        yield invalid(name, 18, draft.end(4))
