"""The text of a scan file, decoded so that encoding it again gives the same bytes."""

from __future__ import annotations

import codecs
from dataclasses import dataclass

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


@dataclass(frozen=True)
class Encoding:
    """A codec, and the byte-order mark that the file starts with, if any."""

    codec: str
    mark: bytes = b""

    def encode(self, text: str) -> bytes:
        """The whole file."""
        return self.mark + text.encode(self.codec, "surrogateescape")


def decode(content: bytes) -> tuple[str, Encoding]:
    """The text without its byte-order mark, and how to write it back."""
    encoding = _detect(content)
    body = content.removeprefix(encoding.mark)
    if encoding.codec not in _WIDE:
        return body.decode(encoding.codec, "surrogateescape"), encoding
    try:
        # Unlike bytes.decode, this accepts a copy that was cut off inside a character.
        text = codecs.getincrementaldecoder(encoding.codec)().decode(body)
        return (text if text.strip() else body.decode(encoding.codec)), encoding
    except UnicodeError:
        raise ValueError(f"it starts as {encoding.codec.upper()} text, but is not") from None


def _detect(content: bytes) -> Encoding:
    for codec in ("utf-8", *_WIDE):
        if content.startswith(mark := "\ufeff".encode(codec)):
            return Encoding(codec, mark)
    for codec in _WIDE:  # without a mark, a word that every scan holds gives the codec away
        for word in ("format", "Format", "FORMAT"):
            position = content.find(word.encode(codec))
            if position >= 0 and position % len(" ".encode(codec)) == 0:
                return Encoding(codec)
    try:
        content.decode("utf-8")
    except UnicodeError:
        # Which code page it is does not matter: Latin-1 keeps every byte, and we add ASCII.
        return Encoding("latin-1")
    return Encoding("utf-8")
