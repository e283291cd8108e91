"""The proved bounds on variables, slacks and objectives, against hand values."""

from types import SimpleNamespace

import numpy as np
import pytest
from conditions.witnesses import problem
from scipy.sparse import csr_array

from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.bounds import big_m, propagation, safe_answer, usable
from bilevel_dsl.analysis.bounds.dual_bounds import Reason
from bilevel_dsl.analysis.bounds.linking import decision_count
from bilevel_dsl.analysis.bounds.objective import interval_bound
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import entries
from bilevel_dsl.problem.program import Rows, plain_program
from bilevel_dsl.solvers.selection import Solvers

INF = np.inf
ROOM = 2.0**-13


def near(values):
    return pytest.approx(np.array(values, float), rel=1e-7, abs=1e-7)


def structure_of(blocks):
    return Structure(problem(blocks), weighted=False)


def box_of(blocks):
    return np.column_stack(propagation.implied_box(structure_of(blocks)))


@pytest.mark.parametrize(
    ("blocks", "box"),
    [
        ("var x; var z >= 1, <= 2; c: 4 <= 2 * x + 3 * z <= 9;", [[-1, 3], [1, 2]]),
        ("var x; var z >= 1, <= 2; c: 4 <= -2 * x - 3 * z <= 9;", [[-7.5, -3.5], [1, 2]]),
        ("var x; var z >= 1; c: 4 <= x + z <= 9;", [[-INF, 8], [1, INF]]),
        ("var x; var z; c: 4 <= x + z <= 9;", [[-INF, INF], [-INF, INF]]),
        ("var x integer; c: 0.5 <= x <= 3.5;", [[1, 3]]),
        ("var x integer; c: 1.0000001 <= x <= 2.9999999;", [[1, 3]]),
        ("var x; var z; var w; c: x >= 1; d: z >= x + 1; e: w >= z + 1;", [[1, INF], [2, INF], [3, INF]]),
        ("var x; var z; var w; c: x <= 1; d: z <= x + 1; e: w <= z + 1;", [[-INF, 1], [-INF, 2], [-INF, 3]]),
        ("var x >= 0; var z >= 0; c: x - x * z <= 1;", [[0, INF], [0, INF]]),
        # A conflict leaves the last bounds that had none.
        ("var x >= 0, <= 1; var z; c: x >= 2; d: z <= 1;", [[0, 1], [-INF, INF]]),
        ("var x >= 1; var z; var w; c: z >= 1e12 * x; d: w >= 1e12 * z;", [[1, INF], [1e12, INF], [-INF, INF]]),
        ("var x <= -1; var z; var w; c: z <= 1e12 * x; d: w <= 1e12 * z;", [[-INF, -1], [-INF, -1e12], [-INF, INF]]),
    ],
)
def test_propagation(blocks, box):
    assert box_of(blocks) == near(box)


def test_bounds_that_cross_by_rounding_meet():
    ((low, high),) = box_of("var x; c: x >= 0.1 + 0.2; d: x <= 0.3;")
    assert low == high == pytest.approx(0.3)


def test_a_large_term_does_not_swallow_a_small_one_and_a_lone_term_is_exact():
    rows = Rows(csr_array([[1.0, 1], [2, 0]]), np.array([0.0, 2]), np.array([0.0, 4]))
    least, most = propagation.implied_by_rows(rows, np.array([-1e17, -1]), np.array([1e17, 1]))
    assert -100 < least[0] <= -1 and 1 <= most[0] < 100
    assert (least[2], most[2]) == (1, 2)


@pytest.mark.parametrize(
    ("rows", "consistent"),
    [
        ("c: x + z <= 0;", True),
        ("c: x + z <= -1e-8;", True),
        ("c: x + z <= -0.01;", False),
        ("c: -x - z <= -6;", True),
        ("c: -x - z <= -6.01;", False),
        ("c: x <= 1; d: z - x <= 0; e: -z <= -1;", True),
        ("c: x <= 1; d: z - x <= 0; e: -z <= -1.1;", False),
        ("c: 2 * n <= 3; d: -2 * n <= -2;", True),
        ("c: 2 * n <= 3; d: -2 * n <= -2.5;", False),
        ("c: 2 * n <= 1.99999995; d: -2 * n <= -2.00000005;", True),
        ("c: x <= 1; d: z - x <= 0; e: 2 * n - z <= 0.5; h: w - n <= 0; k: -w <= 0;", True),
    ],
)
def test_the_quick_test_of_consistency(rows, consistent):
    boxed = "var x >= 0, <= 3; var z >= 0, <= 3; var w >= 0, <= 3; var n integer >= 0, <= 3;"
    found = problem(boxed + rows)
    box = found.lower, found.upper, found.integer
    assert propagation.is_consistent(entries(found.matrix), found.row_upper, *box) == consistent
    assert (found.lower.tolist(), found.upper.tolist()) == ([0] * 4, [3] * 4)


# Only an LP bounds a diamond: x within [-1, 3], and z within [-2, 2].
DIAMOND = "d1: -1 <= x + z <= 3; d2: -1 <= x - z <= 3;"


@pytest.mark.parametrize(
    ("blocks", "first"),
    [
        (f"var x; var z; {DIAMOND}", [-1, 3]),
        ("var x; var z; c: x + z <= 3; d: z - x >= -4;", [-INF, 3.5]),
        ("var x; var z; c: z - x >= -3; d: -x - z >= -4;", [-INF, 3.5]),
        ("var x; var z; c: x + z <= 3; d: x - z <= 4;", [-INF, 3.5]),
        ("var x; var z; c: x + z >= 3; d: x - z >= 4;", [3.5, INF]),
        ("var x integer; var z; c: 0 <= x + z <= 3; d: -1 <= x - z <= 4;", [0, 3]),
        (f"var x; | var z; {DIAMOND}", [-1, 3]),
        ("var x; var u; c: x + u <= z; d: x - u <= z; | var z; var w; e: z + w <= 1; h: z - w <= 3;", [-INF, 2]),
        ("var x; var u; c: x + u <= 1; d: x - u <= 3; | var z; e: z <= 1; h: z >= 0;", [-INF, 2]),
        ("| var x; var z; c: x + z <= 3; d: x - z <= 4;", [-INF, 3.5]),
    ],
)
def test_an_lp_finds_each_end_of_a_wanted_column(blocks, first):
    structure = structure_of(blocks)
    lower, upper = propagation.finite_box(structure, np.arange(structure.problem.width) == 0, Solvers())
    assert [lower[0], upper[0]] == near(first) and (lower[1], upper[1]) == (-INF, INF)
    assert lower[0] <= first[0] and first[1] <= upper[0]


def test_lps_stop_at_their_budget_and_an_infeasible_one_gives_a_point(monkeypatch):
    both = csr_array([[1.0, 0], [0, -1]])
    diamond = structure_of(f"var x; var z; {DIAMOND}")
    assert propagation.maxima(diamond, both, Solvers()) == near([3, 2])
    assert propagation.maxima(diamond, both, Solvers())[0] > 3
    empty = structure_of("var x >= 1; var z >= -2; c: x + z <= -3;")
    assert propagation.maxima(empty, both, Solvers()) == near([1, 0])
    monkeypatch.setattr(propagation, "_LP_WORK", 2 * (4 + 2 + propagation._LP_OVERHEAD) - 1)
    assert propagation.maxima(diamond, both, Solvers()) == near([3, INF])
    monkeypatch.setattr(propagation, "_LP_EFFORT", -1)
    assert propagation.maxima(diamond, both, Solvers()) == near([INF, INF])


@pytest.mark.parametrize(
    ("goal", "least"),
    [
        ("7 + 2 * x - z", 7 - 2 - 5),
        ("x * z", -5),
        ("-x * z", -15),
        ("x * n", -12),
        ("z * n", -20),
        ("-z * n", 2),
        ("w", 4),  # by the row
        ("x + 0 * w", -1),
    ],
)
def test_the_objectives_interval_bound(goal, least):
    variables = "var x >= -1, <= 3; var z >= 2, <= 5; var n >= -4, <= -1; var w; c: w >= 4; d: x >= 0;"
    bound = interval_bound(structure_of(f"{variables} minimize g: {goal};"))
    assert least - 1e-9 < bound < least


def test_the_count_of_decisions():
    leader = "var a integer >= 2, <= 4; var b integer >= -1, <= 3; var idle integer;"
    assert decision_count(structure_of(f"{leader} | var y; c: y >= a + b;")) == 15
    assert decision_count(structure_of(f"{leader} | var y; c: y >= a + idle;")) == 2.0**100


X = "var x >= 1, <= 2;"


@pytest.mark.parametrize(
    ("blocks", "sides"),
    [
        (f"{X} | var y; c: 3 <= y + 2 * x <= 9;", [1, 5]),
        ("var x >= 1; | var y; c: y + x >= 3;", [2, INF]),
        ("var x <= 1; | var y; c: y + x <= 3;", [-INF, 2]),
        ("var x >= 1; | var y; c: y + x <= 3; d: y <= 9;", None),
        ("var x <= 1; | var y; c: y + x >= 3; d: y >= -9;", None),
    ],
)
def test_the_safe_program_takes_each_row_at_its_worst(blocks, sides):
    structure = structure_of(blocks)
    program = safe_answer.safe_program(structure)
    assert (program and [program.row_lower[0], program.row_upper[0]]) == sides
    assert safe_answer.always_answered(structure) == bool(sides)
    assert sides or safe_answer.value_ceilings(structure, Solvers()).tolist() == [INF]


@pytest.mark.parametrize(
    ("follower", "ceiling"),
    [
        ("var y >= 0, <= 9; minimize f: (3 + x) * y + y * y; c: y >= x;", 2 * 5 + 4),
        ("var y >= -9, <= 0; minimize f: (x - 7) * y; c: y <= -x;", 12),
        ("var y integer >= 0, <= 9; maximize f: y; c: 2 * y <= x + 4;", -2),
        ("var y >= 0, <= 9; minimize f: y; c: y = x;", INF),
        ("var y >= 0, <= 9; var z >= 0, <= 1; minimize f: y + z; c: y + 1e-9 * z >= x; d: y + z <= 8;", INF),
    ],
)
def test_the_ceiling_on_a_followers_value_has_a_margin_above(follower, ceiling):
    (found,) = safe_answer.value_ceilings(structure_of(f"{X} | {follower}"), Solvers())
    assert found == pytest.approx(ceiling + abs(ceiling) * 2.0**-13)


def test_no_one_answer_may_suit_every_decision():
    assert not safe_answer.always_answered(structure_of(f"{X} | var y; c: y >= x; d: y <= x + 0.5;"))


def proved(blocks):
    return big_m.prove_big_m(structure_of(blocks), Solvers())


def test_a_slack_is_bounded_by_the_box_and_by_its_rows_range():
    found = proved(f"{X} | var y >= 0, <= 9; var z >= 0; minimize f: y + z; c: y + x >= 1; d: 3 <= z - y <= 5;")
    assert sorted(found.slack) == near([2, 2, 9, 9, 10, 14])
    assert (found.slack_reason == Reason.PROPAGATION).all()


def test_an_lp_bounds_a_slack_only_where_that_is_of_use():
    leader = "var u; e: y + u <= 4; h: y - u <= 6;"  # so y <= 5, but propagation cannot start
    follower = "var y; var z; c: y + z >= -1; d: y - z >= -7;"
    found = proved(f"{leader} | {follower} minimize f: y;")
    assert (found.slack, found.slack_reason.tolist()) == (near([18, 18]), [Reason.LP] * 2)
    found = proved(f"{leader} | {follower}")
    assert (found.duals.upper, found.slack) == (near([0, 0]), near([INF, INF]))
    found = proved(f"{leader} minimize g: dual(c); | {follower} k: y >= -9 + z / 2; m: y - z / 2 <= 99;")
    assert (found.duals.upper[0], found.slack[0], found.slack_reason[0]) == (INF, INF, Reason.NONE)
    found = proved("| var y >= 0, <= 1e6; minimize f: y;")
    assert (found.slack, found.slack_reason.tolist()) == (near([1e6, 1e6]), [Reason.PROPAGATION] * 2)


def test_the_slacks_of_a_pair():
    structure = structure_of("var x <= 3; var z >= -2; c: x >= -9 complements z <= 9;")
    assert big_m.complement_slacks(structure.problem, np.array([2.0, 1.0])) == near([[11, 8]])
    assert big_m.prove_big_m(structure, Solvers()).complement_slack == near([[12, 11]])


@pytest.mark.parametrize("prove", [big_m.prove_big_m, big_m.prove_dual_bounds])
@pytest.mark.parametrize(
    ("blocks", "bounded"),
    [
        (f"var x; var z; {DIAMOND} | var y; c: y >= x;", [True, False]),
        (f"var x; var z; {DIAMOND} minimize g: x * x;", [True, False]),
        (f"| var x; var z; {DIAMOND} minimize f: x * x;", [True, False]),
        (f"| var x; var z; {DIAMOND}", [False, False]),
    ],
)
def test_the_columns_that_a_constant_needs_get_an_lp(prove, blocks, bounded):
    found = prove(structure_of(blocks), Solvers())
    assert np.isfinite(found.upper[:2]).tolist() == np.isfinite(found.lower[:2]).tolist() == bounded
    assert (found.lower < found.upper).all()


def test_the_bounds_come_back_in_the_users_units():
    structure = analyse(problem(f"{X} | var y; minimize f: 4096 * (1 + x) * y; c: 1024 * y = 1024 * x;"))
    duals = big_m.in_user_units(structure, big_m.prove_dual_bounds(structure, Solvers())).duals
    assert (duals.lower, duals.upper) == (near([8]), near([12]))


def test_without_constants_only_the_declared_bounds_are_left():
    found = big_m.no_big_m(structure_of(f"{X} | var y >= 3, <= 4;"))
    assert (found.lower.tolist(), found.upper.tolist(), found.slack.tolist()) == ([1, 3], [2, 4], [INF, INF])


@pytest.mark.parametrize(
    ("kind", "room", "consistent"), [("", 0.4, False), ("", 0.5, True), ("integer", 0.5, False), ("integer", 1, True)]
)
def test_a_conflict_in_the_last_quick_round(kind, room, consistent):
    """Two chains meet at n, which must lie within [2 - room, 1 + room]."""
    variables = "".join(f"var {name} >= 0, <= 3;" for name in ("a", "b", "c", "d", f"n {kind}"))
    chains = f"e: a <= 1; f: b - a <= 0; h: n - b <= {room}; k: -c <= -2; l: c - d <= 0; m: d - n <= {room};"
    found = problem(variables + chains)
    box = found.lower, found.upper, found.integer
    assert propagation.is_consistent(entries(found.matrix), found.row_upper, *box) == consistent


def test_an_empty_row_can_conflict():
    found = problem("var x >= 0, <= 1; c: 0 * x <= -1; d: x <= 1;")
    assert not propagation.is_consistent(
        entries(found.matrix), found.row_upper, found.lower, found.upper, found.integer
    )


def test_the_duals_range_over_the_whole_box():
    duals = proved(f"{X} | var y; minimize f: x * y; c: y = 1;").duals
    assert (duals.lower, duals.upper) == (near([1]), near([2]))


def test_no_lp_is_spent_on_a_small_slack_or_on_a_followers_factor():
    assert proved(f"var z; {DIAMOND} | var x >= -9, <= 9; minimize f: x;").slack.max() > 12
    squared = f"minimize g: x * x; | var x; var z; {DIAMOND}"
    assert big_m.prove_dual_bounds(structure_of(squared), Solvers()).upper[0] == INF
    assert proved(squared).upper[0] == pytest.approx(3)


@pytest.mark.parametrize(
    ("bounds", "proof", "used"),
    [
        (">= 0, <= 9", (1, 4), (1, 4)),
        (">= 2, <= 3", (1, 4), (2, 3)),
        ("integer", (0.5, 3.5), (1, 3)),
        ("integer >= 1, <= 3", (-0.5, 4.5), (1, 3)),
        ("", (4, 4), (4, 4)),
        ("", (4, 4 + 3e-5), (4 - 4 * ROOM, 4 + 3e-5 + 4 * ROOM)),
        ("", (-4 - 3e-5, -4), (-4.00003 * (1 + ROOM), -4 + 4.00003 * ROOM)),
        ("", (0.5, 0.5 + 9e-6), (0.5 - ROOM, 0.5 + 9e-6 + ROOM)),
        ("", (4, 4 + 5e-5), (4, 4 + 5e-5)),
        (">= 4", (0, 4 + 3e-5), (4, 4 + 3e-5 + 4 * ROOM)),
        ("<= 4", (4 - 3e-5, 9), (3.99997 * (1 - ROOM), 4)),
        ("integer", (1e6, 1e6 + 1), (1e6, 1e6 + 1)),
        ("", (1e-7, 5), (0, 5)),
        ("", (-1e-7, 5), (-ROOM, 5)),
        ("", (-5, -1e-7), (-5, 0)),
        ("", (-5, 1e-7), (-5, ROOM)),
        ("", (-INF, INF), (-INF, INF)),
    ],
)
def test_a_proved_range_is_only_ever_widened_for_a_solver(bounds, proof, used):
    found = problem(f"var x {bounds};")
    program = plain_program(
        found.cost, found.lower, found.upper, Rows(found.matrix, found.row_lower, found.row_upper), found.integer
    )
    bounded = usable.with_proved_bounds(program, np.array([0]), *np.array(proof, float)[:, None])
    assert (bounded.lower[0], bounded.upper[0]) == pytest.approx(used, rel=1e-12)


def test_a_duals_narrow_range_is_extended_to_zero():
    lower, upper = usable.usable_dual_bounds(np.array([2, -2 - 1e-9, 1, -3]), np.array([2 + 1e-9, -2, 3, -1]))
    assert (lower.tolist(), upper.tolist()) == ([0, -2 - 1e-9, 1, -3], [2 + 1e-9, 0, 3, -1])


def test_an_lp_on_a_followers_variable_has_that_followers_rows():
    structure = structure_of("var x >= 0, <= 1; | var y; var z; c: y + z <= 3; d: y - z <= 5;")
    assert propagation.maxima(structure, csr_array([[1.0, 1, 0]]), Solvers()) == near([5])


def test_the_safe_program_has_the_rows_of_every_block_and_none_of_the_leaders():
    program = safe_answer.safe_program(structure_of(f"{X} e: x + y <= 1; | var y; var z; c: y >= x; d: z >= 2 * x;"))
    assert program.row_lower.tolist() == [2, 4]


def test_a_solvers_answer_that_breaks_a_row_gives_no_ceiling():
    solvers = Solvers()
    solver = SimpleNamespace(solve=lambda *_: SimpleNamespace(point=np.array([1.0])))
    careless = SimpleNamespace(free=SimpleNamespace(open=lambda: solver), clock=solvers.clock)
    structure = structure_of(f"{X} | var y; minimize f: y; c: y >= x; d: y <= 9;")
    assert safe_answer.value_ceilings(structure, careless).tolist() == [INF]
