"""`bldsl template`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from bilevel_dsl.cli import common
from bilevel_dsl.problem.errors import ModelError


def template(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A .bl file.", show_default=False)],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE.xlsx", help="The workbook, which must not exist yet.")
    ] = Path("data.xlsx"),
    data: common.Data = None,
    overrides: common.Overrides = None,
    encoding: common.Encoding = None,
) -> None:
    """Write a workbook to fill in with a model's data. What --data and --set give is filled in already."""
    from bilevel_dsl.data.headers import HeaderNames
    from bilevel_dsl.export.files import write_file
    from bilevel_dsl.instance.instance import Instance
    from bilevel_dsl.instance.reading import is_mps, read_model
    from bilevel_dsl.report.template import template_forms
    from bilevel_dsl.report.template_file import template_bytes

    with common.reporting():
        if is_mps(model):
            raise ModelError("an MPS file holds its own data", mend="Name a .bl file.")
        _require_new_workbook(output)
        # An empty source keeps the model's own data files out.
        instance = read_model(model, [*(data or ()), {}], common.pairs("--set", overrides), encoding=encoding)
        assert isinstance(instance, Instance)
        common.say_warnings(instance.warnings)
        forms = template_forms(instance)
        if not forms:
            mend = "Declare a set or a parameter without '=', and the data will give it."
            raise ModelError(f"{model} leaves nothing to the data", mend=mend)
        content = template_bytes(HeaderNames(instance.model), forms)
        _require_new_workbook(output)
        write_file(output, content)
    print(f"wrote {output}: {', '.join(form.name for form in forms)}")
    print(f"fill it in, then: bldsl check {shlex.quote(str(model))} --data {shlex.quote(str(output))} --show")


def _require_new_workbook(path: Path) -> None:
    if path.suffix.lower() != ".xlsx":
        raise ModelError(f"a template is a workbook, but {path} does not end in .xlsx", mend="Write -o data.xlsx.")
    common.require_output(path, [])
    if os.path.lexists(path):
        raise ModelError(f"{path} exists, and may be filled in", mend="Move it away, or name another file with -o.")
