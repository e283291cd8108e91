"""From a model's file or text, and its data, to an instance."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bilevel_dsl.data.sources import DataSource, gather
from bilevel_dsl.data.text import read_source
from bilevel_dsl.ground.instance import Instance
from bilevel_dsl.language.parser import parse
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import ModelError


def read_model(path: Path, data: list[DataSource], overrides: Mapping[str, Any]) -> Instance:
    return read_text(read_source(path, limits.MODEL_BYTES).text, data, overrides, path)


def read_text(text: str, data: list[DataSource], overrides: Mapping[str, Any], path: Path | None = None) -> Instance:
    model, sources = parse(text, str(path or "<model>")), list(data)
    absent = None
    for statement in () if data else model.data:
        default = (path.parent if path else Path()) / statement.path
        if os.path.exists(default):
            sources.append(default)
        else:
            absent = ModelError(f"there is no file {default}", statement.span, "Correct the path, or give --data FILE.")
    return Instance(model, gather(model, sources, overrides), absent)
