"""`bldsl check`."""

from typing import TYPE_CHECKING, Annotated

import typer

from bilevel_dsl.cli import common

if TYPE_CHECKING:
    from bilevel_dsl.instance.flat import FlatInstance
    from bilevel_dsl.instance.instance import Instance


def check(
    model: common.ModelPath,
    data: common.Data = None,
    overrides: common.Overrides = None,
    aux: common.Aux = None,
    encoding: common.Encoding = None,
    show: Annotated[bool, typer.Option("--show", help="Print what was read for each set and parameter.")] = False,
) -> None:
    """Report errors in a model and its data, and warn of numbers that trouble solvers; solve nothing."""
    from bilevel_dsl.analysis.ranges import range_warnings

    with common.reporting():
        instance = common.read(model, data, overrides, aux, encoding)
        if show:
            _show(instance)
        problem = instance.check()
        costs, owner = problem.follower_objectives.products, problem.column_owner
        has_squares = ((owner[costs.left] == costs.row) & (owner[costs.right] == costs.row)).any()
        has_worst_costs = len(costs) > 0 and problem.pessimistic.any()
        if has_squares or has_worst_costs or problem.rows.products or len(problem.dual_rows) or problem.atoms:
            from bilevel_dsl.analysis.analyse import refuse_unsolvable_problem

            refuse_unsolvable_problem(problem)  # it refuses the terms and domains that no method can take
        common.say_warnings(range_warnings(problem))
    variables = sum(family.size for family in problem.column_families(duals=False))
    constraints = sum(family.size for family in problem.row_names if not family.is_helper)
    sizes = f"{variables:,} variables, {constraints:,} constraints"
    followers = "1 follower" if problem.follower_count == 1 else f"{problem.follower_count:,} followers"
    print(f"{model}: no errors; {sizes}, {followers}")


def _show(instance: "Instance | FlatInstance") -> None:
    """This comes before the check, since it is most wanted when the data is at fault."""
    from bilevel_dsl.instance.instance import Instance
    from bilevel_dsl.report.data_summary import data_summary

    if not isinstance(instance, Instance):
        print("an MPS file has no sets or parameters")
    else:
        print(data_summary(instance) or "the model has no sets or parameters", flush=True)
