"""A second decoder of the `.sbc` format, which follows the specification and is to be read beside it.

Each module is one chapter, and `conventions` is the README's. It shares no code with the library.
"""

from .container import decode
from .conventions import Refused, Unsupported

__all__ = ["Refused", "Unsupported", "decode"]
