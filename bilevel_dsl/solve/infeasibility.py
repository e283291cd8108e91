"""Why a problem that is proved infeasible is so, in words for the user. Nothing here changes a status.

conflict            the high-point relaxation is infeasible: the rows cannot hold, whatever the followers want;
unbounded follower  the rows can hold, but a follower has no optimal answer;
coupling            the followers' optimal answers break the leader's rows.
"""

import numpy as np

from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.frozen import frozen
from bilevel_dsl.analysis.scaling import scaled
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints, mask_of
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import Span
from bilevel_dsl.problem.names import Catalog
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.high_point import relaxation
from bilevel_dsl.response.completion import Response, snapped
from bilevel_dsl.response.followers import Followers
from bilevel_dsl.response.tolerances import ABSOLUTE
from bilevel_dsl.search.state import Search
from bilevel_dsl.solve.conflict import find_conflict
from bilevel_dsl.solvers.protocol import Status

_CONFLICT_WORK = 10_000  # in small LPs: the status is known, so the user should not wait long for a smaller conflict
# These three keep a note to about one screen.
_LISTED_DECLARATIONS = 20
_LISTED_MEMBERS = 4
_SOURCE_CHARACTERS = 200


def diagnose(search: Search, bilevel: Problem | None = None) -> None:
    """Set the search's `cause`, and add a note that names the declarations at fault.

    `bilevel` is given if the search was on its KKT conditions, whose own rows would tell the user nothing.
    """
    structure = search.structure if bilevel is None else Structure(scaled(bilevel))
    program = structure.fact(relaxation).with_cost(0.0)
    outcome = search.solvers.free.solve(program)
    if outcome.status is Status.INFEASIBLE:
        search.cause = "conflict"
        search.note(_conflict_note(search, structure.problem, program))
        return
    if outcome.point is None:
        return
    decision = snapped(structure, outcome.point)
    if bilevel is not None:
        structure = analyse(frozen(bilevel, decision))
    followers = Response(structure, search.solvers).followers
    answer = followers.solve(decision)
    # With fixed costs, a follower's ray serves at every decision. If the leader sets costs or coefficients, the
    # follower may be bounded at other decisions, and there it is the coupling rows that fail.
    may_fail_by_coupling = (structure.cross.nnz > 0 or bilevel is not None) and structure.coupling_rows.any()
    if answer.status is Status.UNBOUNDED and not may_fail_by_coupling:
        search.cause = "unbounded follower"
        search.note(_unbounded_follower_note(structure, followers, decision))
    else:
        search.cause = "coupling"
        search.note(_coupling_note(structure, answer.point))


def _conflict_note(search: Search, problem: Problem, program: Program) -> str:
    with search.clock.phase(_CONFLICT_WORK) as clock:
        conflict = find_conflict(program, search.solvers.free.on(clock))
    note = "the rows conflict, whatever the followers want. These cannot all hold:"
    note += _listed(problem.row_names, conflict.rows)
    note += _listed(problem.column_names, conflict.columns, lead="the bounds of ")
    if conflict.needs_integrality:
        note += "\n  with whole numbers for the integer variables"
    return note


def _unbounded_follower_note(structure: Structure, followers: Followers, decision: Floats) -> str:
    note = "a follower is unbounded, so it has no optimal answer:"
    for block in range(structure.block_count):
        follower = followers.block(block)
        if follower.solve(follower.at(decision)).status is Status.UNBOUNDED:
            objective = _listed(structure.problem.objective_names, structure.block_owner[[block]])
            return f"{note}{objective}\n  Bound its variables, or check its sense."
    return note


def _coupling_note(structure: Structure, point: Floats) -> str:
    """Names the leader's rows that the point's answer breaks; if there are none, all that some answer could break."""
    problem = structure.problem
    activity = problem.rows.evaluate(point)
    violation = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
    suspects = structure.coupling_rows & (violation > ABSOLUTE)
    if not suspects.any():
        suspects = structure.coupling_rows | mask_of(problem.complements[:, 0], problem.height)
    if not suspects.any():
        return "the rows can all hold, but the followers have no equilibrium or no worst answer"
    rows = _listed(problem.row_names, np.flatnonzero(suspects))
    if not structure.block_count:
        return f"the rows can all hold, but its complementarity conditions cannot{rows}"
    which = "some" if structure.pessimistic_blocks.any() else "every"
    return (
        f"the rows can all hold, but at each decision {which} optimal answer breaks a leader's row, such as:{rows}"
        "\n  If the follower has to obey it, move it into the follower's block."
    )


def _listed(names: Catalog, positions: Ints, lead: str = "") -> str:
    """A new line for each declaration among the positions, with its first members and its place in the source."""
    declarations: dict[Span | str, list[int]] = {}
    for position in positions.tolist():
        declarations.setdefault(names.span(position) or names.name(position), []).append(position)
    text = ""
    for span, members in list(declarations.items())[:_LISTED_DECLARATIONS]:
        text += f"\n  {lead}{', '.join(map(names.name, members[:_LISTED_MEMBERS]))}"
        if len(members) > _LISTED_MEMBERS:
            text += f" and {len(members) - _LISTED_MEMBERS:,} more"
        if isinstance(span, Span):
            text += f"\n    {span}:  {span.source_line.strip()[:_SOURCE_CHARACTERS]}"
    if len(declarations) > _LISTED_DECLARATIONS:
        text += f"\n  and {len(declarations) - _LISTED_DECLARATIONS:,} more"
    return text
