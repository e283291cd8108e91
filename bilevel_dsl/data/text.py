"""The one place where users' files are opened and decoded."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Source, Span, suggest

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE_BYTES = 2**24  # a file is read in pieces, so that one that unpacks beyond the limit is refused in time
_QUOTED_OR_RETURN = re.compile(r'(?P<quoted>(?<![^\n\r,;|\t "])"[^"]*")|\r')
_DOS_END_OF_FILE = "\x1a"
_SHIFT_TO_TWO_BYTES = b"\x1b$"  # in the ISO 2022 encodings, whose bytes are all ASCII
_BYTES_PER_STRAY_ZERO = 10  # at the least
_UNDECODED = "\ufffd"  # what the codecs put in place of a byte that they cannot read
_EXCERPT_LENGTH = 40  # enough to recognise a word, and a damaged file cannot fill the screen


def read_bytes(path: Path, limit: int = limits.DATA_BYTES, *, unpack: bool = True) -> bytes:
    """The file's content, of at most `limit` bytes. A `.gz` file is unpacked, unless `unpack` is false."""

    def require_within_limit(size: int) -> None:
        mend = "Split the file, or leave out what the model does not use."
        limits.within_limit(size, limit, f"bytes in {path}", None, mend)

    gzipped = unpack and path.suffix.lower() == ".gz"
    try:
        require_within_limit(path.stat().st_size)
        with gzip.open(path) if gzipped else path.open("rb") as stream:
            pieces = []
            size = 0
            while piece := stream.read(_PIECE_BYTES):
                pieces.append(piece)
                size += len(piece)
                require_within_limit(size)
            return b"".join(pieces)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise ModelError(f"there is no file {path}", mend=suggest(path.name, beside, "Check the path.")) from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read {path}: {reason}", mend="Name a file that is whole and readable.") from None


def read_source(
    path: Path, limit: int = limits.DATA_BYTES, encoding: str | None = None, *, is_csv: bool = False
) -> Source:
    """The file's text, with one kind of line end and one spelling (NFC) for each accented letter.

    `encoding` is for a file that does not show its own, as one with a byte order mark or in valid UTF-8 does. In
    a CSV file a carriage return between double quotes is part of a cell, and so is a single zero byte.
    """
    raw = read_bytes(path, limit)
    if is_csv and _has_stray_zeros(raw):
        text, guessed = _decode_as(raw.removeprefix(codecs.BOM_UTF8), encoding or "utf-8", str(path)), ""
    elif encoding is not None and not _shows_its_encoding(raw):
        text, guessed = _decode_as(raw, encoding, str(path)), ""
    else:
        text, found = _decode(raw, str(path))
        guessed = "" if found.startswith("utf") else found
    text = text.replace("\r\n", "\n").removesuffix(_DOS_END_OF_FILE)
    if is_csv and "\r" in text and "\n" in text:
        text = _QUOTED_OR_RETURN.sub(lambda found: found["quoted"] or "\n", text)
    else:
        text = text.replace("\r", "\n")
    text = unicodedata.normalize("NFC", text)
    return Source(str(path), text, guessed_encoding=guessed)


def require_encoding(encoding: str | None) -> None:
    """Refuse a name that is not that of an encoding of text."""
    if encoding is None:
        return
    try:
        "a".encode(encoding)
    except (LookupError, ValueError, TypeError):
        mend = "Name one such as cp1250, cp1251, cp1252, shift_jis or gbk."
        raise ModelError(f"unknown encoding '{encoding}'", mend=mend) from None


def encoding_warnings(source: Source) -> list[Diagnostic]:
    """A warning at the first letter that may be wrong, if the file was read in a guessed code page.

    A file does not say which code page it is in. Numbers are the same in all; only letters could be off.
    """
    if not source.guessed_encoding:
        return []
    first_doubtful = next(offset for offset, letter in enumerate(source.text) if not letter.isascii())
    message = f"this is not UTF-8, and was read as {source.guessed_encoding}"
    mend = "If letters look wrong, save it as UTF-8, or name its encoding, as in --encoding cp1251."
    return [Diagnostic(message, source.at(first_doubtful), mend)]


def excerpt(text: str) -> str:
    """As much of a word from a user's file as a message quotes."""
    return text[:_EXCERPT_LENGTH]


def _has_stray_zeros(raw: bytes) -> bool:
    """Whether the bytes have zeros, but not as UTF-16 has them, beside each line end, nor in runs as damage has."""
    if b"\0" not in raw or b"\0\0" in raw or raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return False
    return raw.count(b"\n") > raw.count(b"\n\0") + raw.count(b"\0\n") and raw.count(0) * _BYTES_PER_STRAY_ZERO < len(
        raw
    )


def _shows_its_encoding(raw: bytes) -> bool:
    if raw.startswith(tuple(mark for mark, _ in _BYTE_ORDER_MARKS)):
        return True
    if b"\0" in raw or (raw.isascii() and _SHIFT_TO_TWO_BYTES in raw):
        return False
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return True


def _decode_as(raw: bytes, encoding: str, name: str) -> str:
    mend = "Name the encoding in which the file was saved, or save it as UTF-8."
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        before = raw[: error.start].decode(encoding, errors="replace")
        raise ModelError(f"this byte is not {encoding}", Source(name, before).at(len(before)), mend) from None
    except ValueError:
        text = None
    if text is None or ("\0" in text and not _has_stray_zeros(raw)):
        raise ModelError(f"this is not text in {encoding}", Span(Source(name)), mend)
    return text


def _decode(raw: bytes, name: str) -> tuple[str, str]:
    """The text, and the encoding in which it could be read."""
    for encoding in _candidate_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            if encoding == "utf-8":
                _refuse_damaged_utf8(raw, name)
            continue
        if "\0" not in text:
            return text, encoding
    raise ModelError("this is not text in a known encoding", Span(Source(name)), "Save it as UTF-8.")


def _candidate_encodings(raw: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return [encoding]
    if b"\0" in raw:
        # UTF-16 without a mark. The zero byte of an ASCII character comes second if the order is little-endian.
        little_endian = raw[1::2].count(0) > raw[::2].count(0)
        return ["utf-16-le" if little_endian else "utf-16-be"]
    return ["utf-8", "windows-1252", "latin-1"]


def _refuse_damaged_utf8(raw: bytes, name: str) -> None:
    """Raise if the bytes are UTF-8 with some damage, rather than text in a code page.

    Text in a code page holds next to no valid UTF-8 letters beyond ASCII, so fewer than it has invalid bytes.
    """
    text = raw.decode(errors="replace")
    invalid = text.count(_UNDECODED)
    valid_beyond_ascii = len(text) - len(text.encode("ascii", "ignore")) - invalid
    if valid_beyond_ascii >= invalid:
        place = Source(name, text).at(text.index(_UNDECODED))
        raise ModelError("this byte is not UTF-8, as the rest of the file is", place, "Type the character again.")
