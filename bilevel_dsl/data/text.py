"""The one place where users' files are opened and decoded."""

import codecs
import gzip
import zlib
from pathlib import Path

from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import ModelError, Source, Span, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = limits.DATA_BYTES) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    what, mend = f"bytes in {path}", "Split the file, or leave out what the model does not use."
    try:
        limits.within_limit(path.stat().st_size, limit, what, None, mend)
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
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
    text = _decode(read_bytes(path, limit), Span(Source(str(path))))
    return Source(str(path), text.replace("\r\n", "\n").replace("\r", "\n"))


def _decode(raw: bytes, span: Span) -> str:
    candidates = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    if not candidates and b"\0" in raw:
        candidates = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    for encoding in candidates or ["utf-8", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise ModelError("this is not text in a known encoding", span, "Save it as UTF-8.")
