"""Units of length and time: one spelling for each, and the factors between them."""

from __future__ import annotations

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10, "pm": 1e-12}
METRES |= {"km": 1e3, "inch": 0.0254}
SECONDS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_PREFIXES = {"": "", "kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_SPELLINGS = {
    prefix + word: symbol + base
    for prefix, symbol in _PREFIXES.items()
    for word, base in [("meter", "m"), ("metre", "m"), ("second", "s")]
} | {"micron": "um", "å": "angstrom", "angstrom": "angstrom", "in": "inch", "hour": "h", "minute": "min"}
_SPELLINGS |= {"sec": "s", "msec": "ms", "usec": "us"}


def standard_unit(name: str | None) -> str | None:
    """The usual symbol for a unit; one that is not known here stays as it is."""
    if not name or name.lower() in ("unknown", "pixel", "pixels"):
        return None
    symbol = name.strip().replace("\\u00B5", "u").replace("µ", "u").replace("μ", "u")
    if symbol in METRES or symbol in SECONDS:
        return symbol
    return _SPELLINGS.get(symbol.lower().removesuffix("s"), name)


def factor(unit: str | None, target: str | None) -> float | None:
    """How many `target` make one `unit`, or None if they are not known to measure the same thing."""
    unit, target = standard_unit(unit), standard_unit(target)
    for table in (METRES, SECONDS):
        if unit in table and target in table:
            return float(f"{table[unit] / table[target]:.12g}")
    return None
