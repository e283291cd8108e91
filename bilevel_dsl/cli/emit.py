"""`bldsl emit`."""

import sys
from typing import Annotated

import typer

from bilevel_dsl.cli import common


def emit(
    model: common.ModelPath,
    to: Annotated[
        str,
        typer.Option(
            metavar="FORMAT",
            help="lp, mps, mps-min (MPS that always minimises), pyomo, bl, latex or mibs.",
            autocompletion=lambda: ["lp", "mps", "mps-min", "pyomo", "bl", "latex", "mibs"],
        ),
    ],
    stage: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="original, dual, kkt, strong-duality, joined-dual, milp, master or subproblem."
        ),
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="kkt, strong-duality, joined-dual or benders.")
    ] = None,
    data: common.Data = None,
    overrides: common.Overrides = None,
    aux: common.Aux = None,
    encoding: common.Encoding = None,
    output: common.Output = None,
) -> None:
    """Write the model, or a reformulation of it, in another format."""
    from bilevel_dsl.export import emit as emitting

    with common.reporting():
        if output:
            for target in emitting.outputs(output, to == "mibs"):
                common.require_output(target, common.input_files(model, data, aux))
        instance = common.read(model, data, overrides, aux, encoding=encoding)
        emission = emitting.emit(instance, to, stage, method, output)
        if output:
            emission.write(output)
        else:
            _print_in_utf8(emission.text)
    for remark in emission.remarks:
        common.say(f"note: {remark}")


def _print_in_utf8(text: str) -> None:
    """Write the bytes that `-o` would, whatever encoding and line ends standard output has."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode("utf-8"))
    sys.stdout.buffer.flush()
