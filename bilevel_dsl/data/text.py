"""The one place where users' files are opened and decoded."""

import codecs
import gzip
import unicodedata
import zlib
from pathlib import Path

from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Source, Span, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = limits.DATA_BYTES, *, unpack: bool = True) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    what, mend = f"bytes in {path}", "Split the file, or leave out what the model does not use."
    try:
        limits.within_limit(path.stat().st_size, limit, what, None, mend)
        with gzip.open(path) if unpack and path.suffix.lower() == ".gz" else path.open("rb") as stream:
            pieces, size = [], 0
            while piece := stream.read(2**24):
                pieces.append(piece)
                size += len(piece)
                limits.within_limit(size, limit, what, None, mend)
            return b"".join(pieces)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise ModelError(f"there is no file {path}", mend=suggest(path.name, beside, "Check the path.")) from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read {path}: {reason}", mend="Name a file that is whole and readable.") from None


def read_source(path: Path, limit: int = limits.DATA_BYTES) -> Source:
    text, encoding = _decode(read_bytes(path, limit), Span(Source(str(path))))
    text = unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a"))
    return Source(str(path), text, "" if encoding.startswith("utf") else encoding)


def encoding_warnings(source: Source) -> list[Diagnostic]:
    """A file does not say which code page it is in. Numbers are the same in all; only letters could be off."""
    if not source.guessed_encoding:
        return []
    place = source.at(next(k for k, letter in enumerate(source.text) if not letter.isascii()))
    return [
        Diagnostic(
            f"this is not UTF-8, and was read as {source.guessed_encoding}",
            place,
            "If letters look wrong, save it as UTF-8.",
        )
    ]


def _decode(raw: bytes, span: Span) -> tuple[str, str]:
    candidates = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    if not candidates and b"\0" in raw:
        candidates = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    for encoding in candidates or ["utf-8", "windows-1252", "latin-1"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            if encoding == "utf-8":
                _refuse_damaged_utf8(raw.decode(errors="replace"), span.source.name)
            continue
        if "\0" not in text:
            return text, encoding
    raise ModelError("this is not text in a known encoding", span, "Save it as UTF-8.")


def _refuse_damaged_utf8(text: str, name: str) -> None:
    """Text in a code page holds next to no valid UTF-8 letters."""
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd"):
        place = Source(name, text).at(text.index("\ufffd"))
        raise ModelError("this byte is not UTF-8, as the rest of the file is", place, "Type the character again.")
