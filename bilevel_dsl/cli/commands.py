"""The command's table, and its short commands."""

import importlib.util
import json
from pathlib import Path
from typing import Annotated

import typer

from bilevel_dsl import __version__
from bilevel_dsl.cli import common
from bilevel_dsl.cli.check import check
from bilevel_dsl.cli.emit import emit
from bilevel_dsl.cli.examples import examples
from bilevel_dsl.cli.solve import solve
from bilevel_dsl.cli.sweep import sweep
from bilevel_dsl.cli.template import template
from bilevel_dsl.problem.errors import ModelError

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bldsl {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Solve leader/follower models, and verify the answer. Start with: bldsl examples"""


app.command()(solve)
app.command()(check)
app.command()(template)


@app.command()
def verify(
    model: common.ModelPath,
    solution: Annotated[Path, typer.Argument(metavar="SOLUTION.json", show_default=False)],
    data: common.Data = None,
    overrides: common.Overrides = None,
    aux: common.Aux = None,
    encoding: common.Encoding = None,
    stance: common.Stance = None,
    as_json: common.AsJson = False,
) -> None:
    """Say whether a point is bilevel feasible, and what it is worth."""
    from bilevel_dsl.api import Model
    from bilevel_dsl.report.terminal import show_verdict

    with common.reporting(), common.solvers_silenced():
        verdict = Model(common.read(model, data, overrides, aux, encoding)).verify(solution, stance=stance)
    if as_json:
        print(json.dumps(verdict.to_dict()))
    else:
        show_verdict(verdict)
    raise typer.Exit(0 if verdict.feasible else 1)


@app.command()
def explain(
    model: common.ModelPath,
    data: common.Data = None,
    overrides: common.Overrides = None,
    aux: common.Aux = None,
    encoding: common.Encoding = None,
    stance: common.Stance = None,
    as_json: common.AsJson = False,
) -> None:
    """Show a model's class and sizes, the route that auto takes, and each big-M with its reason."""
    from bilevel_dsl.api import Model
    from bilevel_dsl.report.terminal import show_explanation

    with common.reporting(), common.solvers_silenced():
        facts = Model(common.read(model, data, overrides, aux, encoding)).explain(stance=stance)
    if as_json:
        print(json.dumps(facts))
    else:
        show_explanation(facts)


app.command()(emit)


@app.command()
def lsp(stdio: Annotated[bool, typer.Option("--stdio", hidden=True)] = False) -> None:
    """Run the language server for editors, on standard input and output."""
    # Some editors add --stdio, which asks for the only transport that there is.
    with common.reporting():
        if importlib.util.find_spec("pygls") is None:
            raise ModelError("the language server needs pygls", mend='Install it: pip install "pygls>=2"')
    from bilevel_dsl.lsp.server import server

    server.start_io()


app.command()(sweep)
app.command()(examples)
