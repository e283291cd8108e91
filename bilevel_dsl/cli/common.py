"""What the commands share: arguments, reading, and error reports."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from bilevel_dsl.problem.errors import Diagnostic, ModelError

if TYPE_CHECKING:
    from bilevel_dsl.instance.flat import FlatInstance
    from bilevel_dsl.instance.instance import Instance

_STDOUT = 1  # the file descriptors
_STDERR = 2

ModelPath = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A .bl file, or a .mps or .mps.gz file.", show_default=False)
]
Data = Annotated[
    list[Path] | None,
    typer.Option("--data", metavar="PATH", help="JSON, CSV, Parquet, a folder or a workbook. May be repeated."),
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a scalar parameter.")
]
Aux = Annotated[Path | None, typer.Option(metavar="FILE", help="An MPS file's aux file, if not beside it.")]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The encoding of text files that are not UTF-8, such as cp1251.")
]
Stance = Annotated[
    str | None,
    typer.Option(
        metavar="optimistic|pessimistic",
        help="Override every follower's stance.",
        autocompletion=lambda: ["optimistic", "pessimistic"],
    ),
]
Solver = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="auto, highs, scip, gurobi or pyomo:NAME.",
        autocompletion=lambda: ["auto", "highs", "scip", "gurobi"],
    ),
]
Gap = Annotated[float, typer.Option(help="The relative gap that counts as optimal.")]
MethodOptions = Annotated[
    list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="A setting of the method.")
]
SolverOptions = Annotated[
    list[str] | None,
    typer.Option("--solver-option", metavar="KEY=VALUE", help="A setting of the solver. May be repeated."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Output = Annotated[Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write to this file.")]


def say(text: str) -> None:
    """Print to standard error, which takes everything but a command's result."""
    print(text, file=sys.stderr, flush=True)


def say_warnings(warnings: list[Diagnostic]) -> None:
    for warning in warnings:
        say(warning.render("warning"))


@contextmanager
def reporting() -> Iterator[None]:
    """Turn a fault of the model, the data or the flags into its message and exit code 2."""
    try:
        yield
    except ModelError as error:
        say(str(error))
        raise typer.Exit(2) from None
    except MemoryError:
        say("error: the model does not fit in memory\n  Use smaller sets, or filter them with 'where'.")
        raise typer.Exit(2) from None


@contextmanager
def solvers_silenced() -> Iterator[None]:
    """Discard what solvers' C code prints. What Python prints meanwhile goes to standard error."""
    streams = sys.stdout, sys.stderr
    for stream in streams:
        stream.flush()
    saved = {number: os.dup(number) for number in (_STDOUT, _STDERR)}
    with open(os.devnull, "wb") as nowhere, _reopened(sys.stderr, saved[_STDERR]) as ours:
        sys.stdout = sys.stderr = ours
        for number in saved:
            os.dup2(nowhere.fileno(), number)
        try:
            yield
        finally:
            with suppress(OSError, TypeError, AttributeError):  # C's own buffers, where there is a C library to ask
                ctypes.CDLL(None).fflush(None)
            sys.stdout, sys.stderr = streams
            for number, copy in saved.items():
                os.dup2(copy, number)
                os.close(copy)


def _reopened(stream: TextIO, number: int) -> AbstractContextManager[TextIO]:
    """Standard error on another descriptor. A stand-in for it, such as a test's, is left as it is."""
    if stream is not sys.__stderr__:
        return nullcontext(stream)
    return open(os.dup(number), "w", buffering=1, encoding=stream.encoding, errors=stream.errors)


def pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    """The values of a repeated `flag NAME=VALUE`, by name."""
    found = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals):
            raise ModelError(f"{flag} {item} has no name or no value", mend=f"Write {flag} NAME=VALUE.")
        if name in found:
            raise ModelError(f"{flag} {name} is given twice", mend="Keep one of the two.")
        found[name] = value
    return found


def read(
    model: Path, data: list[Path] | None, overrides: list[str] | None, aux: Path | None, encoding: str | None = None
) -> "Instance | FlatInstance":
    """Read a model with its data, and print its warnings."""
    from bilevel_dsl.instance.reading import read_model

    instance = read_model(model, list(data or ()), pairs("--set", overrides), aux, encoding)
    say_warnings(instance.warnings)
    return instance


def input_files(
    model: Path, data: list[Path] | None, aux: Path | None, encoding: str | None = None
) -> list[Path | None]:
    """What a command will read, and so must not write over."""
    from bilevel_dsl.data.sources import data_files
    from bilevel_dsl.instance.reading import aux_beside, default_data, is_mps

    files: list[Path | None] = [model]
    if not is_mps(model):
        files += default_data(model, encoding)
    elif aux:
        files.append(aux)
    elif model.exists():
        files.append(aux_beside(model))
    for path in data or ():
        files += data_files(path)
    return files


def require_output(path: Path | None, inputs: list[Path | None]) -> None:
    """Refuse, before any work is done, an output that cannot be written or that is one of the inputs."""
    from bilevel_dsl.export.files import require_writable

    if path is not None:
        require_writable(path)
        if path.exists() and any(other and other.exists() and path.samefile(other) for other in inputs):
            raise ModelError(f"writing {path} would overwrite an input", mend="Name another file.")
