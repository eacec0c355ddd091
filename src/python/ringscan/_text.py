"""Users' text, made safe to show."""

import re
from html import escape

# This matches control characters, marks that reorder or break a line, and stand-ins for bytes outside UTF-8.
_UNSAFE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def _spelt_out(match: re.Match[str]) -> str:
    code = ord(match[0])
    if 0xDC80 <= code <= 0xDCFF:
        return f"\\x{code - 0xDC00:02x}"
    return f"\\x{code:02x}" if code < 0x80 else f"\\u{code:04x}"


def printable_lines(text: str) -> str:
    """Spells out what a terminal or a browser would act on, as the program does. Line feeds stay."""
    return _UNSAFE.sub(_spelt_out, text)


def printable(text: str) -> str:
    """Spells out what a terminal or a browser would act on, line feeds included."""
    return printable_lines(text).replace("\n", "\\x0a")


def as_html(text: str) -> str:
    return escape(printable(text))
