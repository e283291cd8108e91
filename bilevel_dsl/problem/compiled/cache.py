"""Machine code on disk, in numba's cache folder: one file for each kernel, signature and processor.

numba's own files have no checksum, so damage to one ends in an exception, a crash or wrong arithmetic. These files
begin with a digest of their content and of the source. One that does not match counts as missing, and is replaced.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

_log = logging.getLogger(__name__)

_DIGEST_BYTES = 16

Signature = tuple[Any, ...]


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=_DIGEST_BYTES).digest()


class CodeCache(NullCache):
    """Stands in for the cache of one dispatcher. Where nothing can be written, it lasts as long as the process."""

    def __init__(self, dispatcher: Any) -> None:
        function = dispatcher.py_func
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._machine = f"{sys.implementation.cache_tag} {dispatcher.targetctx.codegen().magic_tuple()}"
        self._version = f"{numba.__version__} {function.__module__}".encode()
        self._in_memory: dict[Signature, bytes] = {}
        self._folder: Path | None = None
        with suppress(RuntimeError, OSError):  # as on a read-only install with no writable home
            self._version += Path(function.__code__.co_filename).read_bytes()
            dispatcher.enable_caching()
            self._folder = Path(dispatcher.stats.cache_path)

    def path(self, signature: Signature) -> Path | None:
        variant = _digest(f"{self._machine} {signature}".encode()).hex()
        return self._folder and self._folder / f"{self._name}-{variant}.kernel"

    def code(self, signature: Signature) -> bytes | None:
        """None if it is missing, damaged or out of date."""
        if signature not in self._in_memory and (path := self.path(signature)):
            with suppress(OSError):
                content = path.read_bytes()
                digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
                if digest == _digest(self._version + code):
                    self.remember(signature, code)
        return self._in_memory.get(signature)

    def remember(self, signature: Signature, code: bytes) -> None:
        self._in_memory[signature] = code

    def load_overload(self, signature: Signature, context: Any) -> Any:
        context.refresh()
        code = self.code(signature)
        return code and CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Signature, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        code = serialize.dumps(compiled._reduce())
        self.remember(signature, code)
        if path := self.path(signature):
            _replace(path, _digest(self._version + code) + code)


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        os.replace(draft, path)
    except OSError as error:
        _log.info("a compiled kernel cannot be kept for later runs: %s", error)
        with suppress(OSError):
            draft.unlink()
