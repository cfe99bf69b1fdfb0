"""Fill the chapters' field tables from the `construct` schemas: `python -m spec.tables [CHAPTER...]`.

A chapter marks a table's place with the lines `<!-- schema: package.module.NAME -->` and `<!-- end -->`.
The name is that of a `Struct`, or of a tuple of `BitRecord`s.
"""

from __future__ import annotations

import argparse
import ast
import importlib
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import construct as cs
from construct.expr import ExprMixin

from streamcodec.dsp.bit_fields import BitRecord, Bits
from streamcodec.fields import Number, Ranged

FOLDER = Path(__file__).parent
_OPENING = "<!-- schema:"
_PLACE = re.compile(r"<!-- schema: *([\w.]+) *-->\n(?:\|.*\n|\n)*<!-- end -->")
_FLOAT_LIMITS = {5e-324: "above 0", sys.float_info.max: "finite", -sys.float_info.max: "finite"}


@dataclass(frozen=True)
class Description:
    type: str
    range: str = ""


def chapters() -> list[Path]:
    return sorted(FOLDER.glob("*.md"))


def filled(text: str) -> str:
    """A chapter's text with each table as its schema gives it."""
    result, count = _PLACE.subn(
        lambda place: f"{_OPENING} {place[1]} -->\n{table(place[1])}<!-- end -->", text
    )
    if count != sum(line.startswith(_OPENING) for line in text.splitlines()):
        raise ValueError("only a table may stand between a schema's line and `<!-- end -->`")
    return result


def table(dotted_name: str) -> str:
    module_name, _, name = dotted_name.rpartition(".")
    namespace = vars(importlib.import_module(module_name))
    schema = namespace[name]
    rows = _bit_rows(schema, namespace) if isinstance(schema, tuple) else _rows(schema, namespace)
    for row in rows:
        if not row[-1]:
            raise ValueError(f"a field of {dotted_name} has no meaning: {' '.join(row)}")
    rows.insert(1, ("---",) * len(rows[0]))
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in rows)


def _rows(schema: cs.Struct, namespace: dict[str, Any]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("field", "type", "range", "meaning")]
    for field in schema.subcons:
        description = describe(field, namespace)
        rows.append((f"`{field.name}`", description.type, description.range, field.docs))
    return rows


def _bit_rows(records: tuple[BitRecord, ...], namespace: dict[str, Any]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("substream", "field", "type", "meaning")]
    for record in records:
        for field in record.subcons:
            rows.append((record.substream, f"`{field.name}`", describe(field, namespace).type, field.docs))
    return rows


def describe(field: cs.Construct, namespace: dict[str, Any]) -> Description:
    """A field's type and range. A nested schema goes by the name that it has in `namespace`."""
    match field:
        case cs.Renamed():
            return describe(field.subcon, namespace)
        case Number():
            return Description("varint", _range(field.low, field.high))
        case Ranged():
            return replace(describe(field.subcon, namespace), range=_range(field.low, field.high))
        case Bits():
            return Description(f"bits[{_expression(field.width)}]")
        case cs.FormatField():
            kind = "f" if field.fmtstr[1] in "efd" else "u" if field.fmtstr[1].isupper() else "i"
            return Description(f"{kind}{8 * field.length}")
        case cs.Const():
            return replace(describe(field.subcon, namespace), range=f"`{field.build(None).hex(' ').upper()}`")
        case cs.Bytes():
            return Description(f"bytes[{_expression(field.length)}]")
        case _ if field is cs.GreedyBytes:
            return Description("bytes, to the end")
        case cs.StringEncoded():
            return replace(describe(field.subcon, namespace), range="UTF-8")
        case cs.Array():
            return _within(field.subcon, namespace, f"{{}}[{_expression(field.count)}]")
        case cs.GreedyRange():
            return _within(field.subcon, namespace, "{}, repeated to the end")
        case cs.IfThenElse() if field.elsesubcon is cs.Pass:
            return _within(
                field.thensubcon, namespace, f"{{}}, if {_expression(field.condfunc) or 'present'}"
            )
        case cs.Prefixed() if field.subcon is cs.GreedyBytes:
            return _within(field.lengthfield, namespace, "{} `n`, then bytes[`n`]")
        case cs.FocusedSeq() if field.parsebuildfrom == "items":  # What `PrefixedArray` makes.
            count = describe(field.subcons[0].subcon.subcon, namespace)
            item = describe(field.subcons[1].subcon.subcon, namespace)
            ranges = [
                f"{label} {part.range}" for label, part in (("`n`", count), ("each", item)) if part.range
            ]
            return Description(f"{count.type} `n`, then {item.type}[`n`]", "; ".join(ranges))
        case cs.Struct():
            for name, value in namespace.items():
                if value is field:
                    return Description(name.strip("_").lower().replace("_", " "))
    raise ValueError(f"{__name__} cannot describe {field!r}")


def _within(field: cs.Construct, namespace: dict[str, Any], pattern: str) -> Description:
    inner = describe(field, namespace)
    return replace(inner, type=pattern.format(inner.type))


def _expression(value: Any) -> str:
    """A count or a condition. A lambda cannot be shown, so the field's meaning has to say it."""
    if isinstance(value, ExprMixin):
        text = re.sub(r"this(?:\['(\w+)'\])+", r"\1", str(value)).replace("_(", "(")
        return f"`{ast.unparse(ast.parse(text))}`"  # without the brackets that `construct` puts round all
    return "" if callable(value) else str(value)


def _range(low: float, high: float) -> str:
    if high in _FLOAT_LIMITS:
        return ", ".join(dict.fromkeys([_FLOAT_LIMITS.get(low, f"at least {_number(low)}"), "finite"]))
    return f"{_number(low)} to {_number(high)}"


def _number(value: float) -> str:
    """Large numbers next to a power of two are written with it."""
    if value == int(value) and abs(value) > 2**16:
        for offset, tail in ((0, ""), (-1, " - 1"), (1, " + 1")):
            power = int(value) - offset
            if abs(power).bit_count() == 1:
                return f"`{'-' * (power < 0)}2**{power.bit_length() - 1}{tail}`"
    return str(value)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m spec.tables", description=__doc__)
    parser.add_argument("chapters", nargs="*", help="such as `wavelet` or `spec/wavelet.md`; by default all")
    for path in [FOLDER / f"{Path(name).stem}.md" for name in parser.parse_args().chapters] or chapters():
        text = path.read_text(encoding="utf-8")
        if (result := filled(text)) != text:
            path.write_text(result, encoding="utf-8")
            print(f"updated {path.name}")


if __name__ == "__main__":
    main()
