"""From a model's file or text, and its data, to an instance."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bilevel_dsl.data.aux_file import read_aux
from bilevel_dsl.data.mps_file import read_mps
from bilevel_dsl.data.sources import DataSource, gather
from bilevel_dsl.data.text import encoding_warnings, read_source, require_encoding
from bilevel_dsl.ground.mibs import mibs_problem
from bilevel_dsl.instance.flat import FlatInstance
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.language.parser import parse
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import ModelError

_AUX_ENDINGS = (".aux", ".AUX", ".aux.gz", ".txt", ".TXT", ".txt.gz")  # in the order in which they are tried


def read_model(
    path: Path,
    data: list[DataSource],
    overrides: Mapping[str, Any],
    aux: Path | None = None,
    encoding: str | None = None,
) -> Instance | FlatInstance:
    """Read a `.bl` model with its data and its `--set` values, or an MPS file with its aux file."""
    require_encoding(encoding)
    if is_mps(path):
        if data or overrides:
            raise ModelError("an MPS file holds its own data", mend="Leave out --data and --set.")
        mps = read_mps(read_source(path, encoding=encoding))
        follower_part = read_aux(read_source(aux or aux_beside(path), encoding=encoding))
        return FlatInstance(mibs_problem(mps, follower_part), mps.warnings)
    if aux is not None:
        raise ModelError("--aux goes with an MPS file", mend="Leave it out, or name a .mps or .mps.gz file.")
    source = read_source(path, limits.MODEL_BYTES, encoding)
    instance = read_text(source.text, data, overrides, path, encoding)
    instance.warnings += encoding_warnings(source)
    return instance


def read_text(
    text: str,
    data: list[DataSource],
    overrides: Mapping[str, Any],
    path: Path | None = None,
    encoding: str | None = None,
) -> Instance:
    """Read a model from its text. If no `data` is given, the files of the model's own `data` statements are read.

    Those are looked for beside `path`, or without it in the working directory.
    """
    require_encoding(encoding)
    model = parse(text, str(path or "<model>"))
    if data:
        return Instance(model, gather(model, list(data), overrides, encoding))
    folder = path.parent if path else Path()
    sources: list[DataSource] = []
    absent = None
    for statement in model.data:
        default = folder / statement.path
        if os.path.exists(default):
            sources.append(default)
        else:
            absent = ModelError(f"there is no file {default}", statement.span, "Correct the path, or give --data FILE.")
    return Instance(model, gather(model, sources, overrides, encoding), absent)


def default_data(path: Path, encoding: str | None = None) -> list[Path]:
    """Return the files that a model's own `data` statements name, whether they exist or not."""
    require_encoding(encoding)
    model = parse(read_source(path, limits.MODEL_BYTES, encoding).text, str(path))
    return [path.parent / statement.path for statement in model.data]


def is_mps(path: Path) -> bool:
    """Return whether the path names an MPS file, packed or not."""
    return path.name.lower().endswith((".mps", ".mps.gz"))


def aux_beside(path: Path) -> Path:
    """Return the aux file that has the same stem as an MPS file, in the same folder."""
    stem = path.name[: path.name.lower().rindex(".mps")]
    candidates = [path.with_name(stem + ending) for ending in _AUX_ENDINGS]
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    message = f"there is no {candidates[0]} to say what is the follower's"
    raise ModelError(message, mend="Name the aux file with --aux FILE.")
