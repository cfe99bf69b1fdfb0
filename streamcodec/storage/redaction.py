"""Keeps a URL's password, and its query, which may be signed, out of messages."""

from __future__ import annotations

import re

# A password that was not escaped may hold any letter, so what follows the colon only has to be no port.
_USER = re.compile(r"(?<=://)(?:[^/?]*|[^/?:\[]*:(?!\d*(?:[/?]|$)|[\\]).*)@")
_URL_IN_TEXT = re.compile(r"\w+://\S*[^\s'\",):;]")


def without_secrets(place: object) -> str:
    """The name of a path or a URL, fit for a message."""
    name = str(place)
    return _USER.sub("", name).partition("?")[0] if "://" in name else name


def redacted(text: str) -> str:
    """A message with each URL in it made fit."""
    return _URL_IN_TEXT.sub(lambda url: without_secrets(url[0]), text)


def cause_of(error: BaseException) -> str:
    """What another library's error says, which may quote URLs."""
    return redacted(str(error)) or type(error).__name__
