"""`bldsl emit`."""

from typing import Annotated

import typer

from bilevel_dsl.cli import common


def emit(
    model: common.ModelPath,
    to: Annotated[
        str,
        typer.Option(
            metavar="lp|mps|pyomo|bl|latex|mibs",
            help="The format.",
            autocompletion=lambda: ["lp", "mps", "pyomo", "bl", "latex", "mibs"],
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
    output: common.Output = None,
) -> None:
    """Write the model, or a reformulation of it, in another format."""
    from bilevel_dsl.export import emit as emitting

    with common.reporting():
        if output:
            for target in emitting.outputs(output, to == "mibs"):
                common.require_output(target, common.input_files(model, data, aux))
        emission = emitting.emit(common.read(model, data, overrides, aux), to, stage, method, output)
        if output:
            emission.write(output)
        else:
            print(emission.text, end="")
    for remark in emission.remarks:
        common.say(f"note: {remark}")
