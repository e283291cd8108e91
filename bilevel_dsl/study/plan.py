"""The runs of a sweep. Each carries its files, so that a worker needs no shared disk."""

import glob
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

from bilevel_dsl.data.sources import data_files, gather
from bilevel_dsl.data.text import read_bytes, read_source
from bilevel_dsl.instance.reading import aux_beside, default_data, is_mps, read_model
from bilevel_dsl.language import ast
from bilevel_dsl.language.parser import parse
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.study.keep import Kept, kept_by

SET_PREFIX = "set "  # begins the label of a parameter that `--set` varies
_KEY_DIGITS = 24  # hexadecimal; too many for two runs to share a key by chance


class Files(NamedTuple):
    """What a sweep reads."""

    model: Path
    aux: Path | None  # of an MPS file
    shared: Sequence[Path]  # data that every run has
    alternatives: Sequence[Path]  # data of which each run has one
    encoding: str | None


class Variations(NamedTuple):
    values: Mapping[str, Sequence[str]]  # by the parameter's name
    methods: Sequence[str]
    seeds: Sequence[str]


@dataclass(frozen=True, eq=False)
class Inputs:
    """Files by relative name, and the arguments of `bldsl solve` that name them."""

    files: dict[str, bytes]
    arguments: tuple[str, ...]

    @property
    def copies(self) -> list[str]:
        """The arguments that name a file or a folder."""
        return [argument for argument in self.arguments if not argument.startswith("--")]

    @cached_property
    def digest(self) -> str:
        return _digest([(name, hashlib.sha256(content).digest()) for name, content in self.files.items()])


@dataclass(frozen=True, eq=False)
class Run:
    """One call of `bldsl solve`."""

    labels: dict[str, str]  # its cells in the table: data, each parameter, method and seed
    inputs: Inputs
    flags: tuple[str, ...]

    @cached_property
    def key(self) -> str:
        """Its name in the journal. It changes with any file or flag, so that an outdated result is never taken up."""
        return _digest((self.inputs.digest, self.flags, self.labels))[:_KEY_DIGITS]


class Plan(NamedTuple):
    runs: list[Run]
    keep: list[Kept]
    numeric: frozenset[str]  # the keys of those labels that are numbers


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def expand_patterns(patterns: Sequence[str]) -> list[Path]:
    """The paths that the patterns match, each once. A path that exists is not read as a pattern."""
    paths: list[Path] = []
    for pattern in patterns:
        found = [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern))
        if not found:
            raise ModelError(f"there is no file {pattern}", mend="Check the path or the pattern.")
        paths += map(Path, found)
    return list(dict.fromkeys(paths))


def plan(files: Files, variations: Variations, flags: Sequence[str], keep: Sequence[str]) -> Plan:
    """A run for each combination of one of the files' alternatives, the parameters' values, a method and a seed.

    Every run has the `flags`. A fault in the model, in a value or in what to `keep` stops the sweep here; a fault in
    one data file fails only its own runs.
    """
    model, aux, shared, alternatives, encoding = files
    values, methods, seeds = variations
    declared: ast.Model | Problem
    if is_mps(model) or aux:
        declared = read_model(model, [*shared, *alternatives], values, aux, encoding).problem
        aux = aux or aux_beside(model)
        numeric = []
    else:
        declared = parse(read_source(model, limits.MODEL_BYTES, encoding).text, str(model))
        numeric = _numeric_parameters(declared, values)
        if not shared and not alternatives:
            shared = default_data(model, encoding)
    count = max(len(alternatives), 1) * len(methods) * len(seeds) * math.prod(map(len, values.values()))
    limits.within_limit(count, limits.SWEEP_RUNS, "runs in the sweep", None, "Split it into several sweeps.")

    if alternatives:
        inputs = {str(path): _inputs(model, aux, [*shared, path]) for path in alternatives}
    else:
        inputs = {"": _inputs(model, aux, shared)}
    runs = []
    for data, chosen, method, seed in product(inputs, product(*values.values()), methods, seeds):
        labels = {"data": data}
        own_flags = []
        for name, value in zip(values, chosen):
            labels[SET_PREFIX + name] = value
            own_flags += ["--set", f"{name}={value}"]
        labels |= {"method": method, "seed": seed}
        own_flags += ["--method", method, "--seed", seed]
        runs.append(Run(labels=labels, inputs=inputs[data], flags=(*own_flags, *flags)))
    return Plan(runs, kept_by(keep, declared), frozenset(["seed", *(SET_PREFIX + name for name in numeric)]))


def _numeric_parameters(model: ast.Model, values: Mapping[str, Sequence[str]]) -> list[str]:
    """Those whose values are numbers and not members of a set. A value that does not suit its parameter is refused."""
    for name, options in values.items():
        for value in options:
            gather(model, [], {name: value})
    return [name for name in values if isinstance(node := model.symbols[name], ast.Param) and not node.within]


def _inputs(model: Path, aux: Path | None, data: Sequence[Path]) -> Inputs:
    """Each path is copied into a numbered folder of its own, since two may have the same name."""
    flagged_paths = [("", model)]
    if aux:
        flagged_paths.append(("--aux", aux))
    flagged_paths += [("--data", path) for path in data]

    files: dict[str, bytes] = {}
    arguments: list[str] = []
    for folder, (flag, path) in enumerate(flagged_paths):
        copy = f"{folder}/{path.resolve().name}"
        for file in data_files(path):
            name = f"{copy}/{file.name}" if path.is_dir() else copy
            files[name] = read_bytes(file, unpack=False)
        arguments += [flag, copy] if flag else [copy]
    return Inputs(files, tuple(arguments))
