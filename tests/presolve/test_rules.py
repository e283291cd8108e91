"""Each rule on a worked example, on one where it would be wrong, and against brute force."""

import numpy as np
import pytest
from helpers import assert_optimum, close, problem_of, toy
from oracle import optimum, random_case, text_of

import bilevel_dsl as bl
from bilevel_dsl.presolve import rules
from bilevel_dsl.presolve.rules import RULES, presolve
from bilevel_dsl.problem.options import Options
from bilevel_dsl.solve.run import Job, solve


def after(rule, leader, follower, stance=""):
    """The names of the columns and of the rows that the rule leaves, and the problem."""
    problem = presolve(problem_of(toy(leader, follower, stance)), (rule,)).problem
    columns, rows = ([name for name, _ in names.members()] for names in (problem.column_names, problem.row_names))
    return " ".join(columns), " ".join(rows), problem


def test_a_singleton_row_becomes_a_bound_unless_it_is_the_leaders_on_the_follower():
    _, rows, problem = after(
        rules.rows_to_bounds,
        "var x integer; minimize g: x - y; own: 0.1 * x >= 0.3; coupling: y <= 2;",
        "var y; maximize f: y; mine: -2 * y >= -9; yours: 2 * x <= 15; link: y <= x;",
    )
    assert (rows, problem.lower.tolist(), problem.upper.tolist()) == ("coupling link", [3, -np.inf], [7, 4.5])


def test_known_columns_go_and_one_that_the_stance_decides_stays():
    columns, _, problem = after(
        rules.remove_fixed_columns,
        "var x >= 0, <= 4; var pin >= 2, <= 2; var idle >= 1, <= 5; minimize g: pin * y - idle + tie + easy;",
        "var y >= 0; var easy >= 0, <= 3; var tie >= 0, <= 1; maximize f: y + easy; link: y + pin <= x;",
    )
    assert (columns, problem.cost.tolist()) == ("x y tie", [0, 2, 1])
    assert (problem.objective.constant[0], problem.row_upper[0]) == (-2, -2)


def test_a_row_that_only_the_other_players_row_implies_stays():
    _, rows, _ = after(
        rules.drop_redundant_rows,
        "var x >= 0, <= 4; minimize g: x; strict: x + y <= 5; idle: x + y <= 13;",
        "var y >= 0, <= 9; maximize f: y; loose: x + y <= 6; void: 0 * y <= 1;",
    )
    assert rows == "strict loose"


def test_parallel_rows_are_joined_within_a_player():
    _, rows, problem = after(
        rules.join_parallel_rows,
        "var x; minimize g: x; theirs: x + 2 * y <= 1;",
        "var y; maximize f: y; low: x + 2 * y >= 3; high: -0.1 * x - 0.2 * y >= -0.3; near: x + 2.0000001 * y <= 9;",
    )
    assert (rows, problem.row_lower[1]) == ("theirs low near", problem.row_upper[1])


@pytest.mark.parametrize(
    ("follower", "columns", "bounds"),
    [
        ("var a >= 0; var b >= 1, <= 7; tie: 2 * a + b = 9;", "x a", [1, 4]),
        ("var a integer >= 0; var b >= 2, <= 6; tie: 2 * a + b = 9;", "x a", [2, 3]),
        ("var a >= 0; var b integer >= 1, <= 7; tie: 2 * a + b = 9;", "x b", [1, 7]),
        ("var a integer >= 0; var b integer >= 1, <= 7; tie: 2 * a + 3 * b = 9;", "x a b", [0, np.inf]),
        ("var a >= 0; var b >= 1, <= 7; tie: a + x = 9;", "x a b", [0, np.inf]),
    ],
)
def test_tied_columns_are_merged_within_a_player(follower, columns, bounds):
    names, _, problem = after(rules.merge_tied_columns, "var x; minimize g: x;", f"{follower} minimize f: a + b;")
    assert (names, [problem.lower[1], problem.upper[1]]) == (columns, bounds)


@pytest.mark.parametrize("rule", [rules.rows_to_bounds, rules.divide_out_common_factors])
def test_a_side_that_may_or_may_not_be_whole_is_left_alone(rule):
    _, rows, problem = after(rule, "minimize g: y;", "var y integer; maximize f: y; c: 2 * y <= 5.9999999;")
    assert (rows, problem.row_upper[0]) == ("c", 5.9999999)


def test_only_a_row_of_integers_is_rounded():
    _, _, problem = after(
        rules.divide_out_common_factors,
        "var x integer; var t; minimize g: x; mixed: 2 * x + 2 * t <= 3;",
        "var y integer; maximize f: y; whole: 0.5 * x + 1.5 * y <= 1.75;",
    )
    assert (problem.matrix.toarray().tolist(), problem.row_upper.tolist()) == ([[2, 2, 0], [1, 0, 3]], [3, 3])


@pytest.mark.parametrize(
    ("row", "matrix"),
    [
        ("a + 2 * b <= 100 * x", [[-1, 1, 0], [-3, 0, 1]]),
        ("7 * (1 - x) >= a + 2 * b", [[1, 1, 0], [3, 0, 1]]),
        ("a + 2 * b <= 6 * x", [[-6, 1, 2]]),  # a capacity
        ("a + 2 * b <= 1 + 100 * x", [[-100, 1, 2]]),  # never shut
    ],
)
def test_only_a_gate_is_split(row, matrix):
    follower = f"var a >= 0, <= 1; var b >= 0, <= 3; maximize f: a + b; gate: {row};"
    _, rows, problem = after(rules.split_gates, "var x binary; minimize g: x;", follower)
    assert (rows.split(), problem.matrix.toarray().tolist()) == (["gate"] * len(matrix), matrix)


@pytest.mark.parametrize(
    ("helper", "stance", "columns"),
    [
        ("var t; d: t = 2 * x + y;", "", "x y"),
        ("var t >= 0; d: t = 2 * x + y;", "", "x y"),
        ("var t; d: t >= 2 * x + y;", "", "x y"),
        ("var t; var s; d: t = s + y; e: s = 2 * x;", "", "x y"),
        ("var t; d: t = x * y;", "", "x y"),
        ("var t >= 1; d: t >= 2 * x + y;", "", "x t y"),  # the greater of the two
        ("var t; d: t <= 2 * x + y;", "", "x t y"),  # unbounded
        ("var t integer; d: t >= 2 * x + y;", "", "x t y"),
        ("var t; d: t = 2 * x + y;", "pessimistic", "x t y"),  # all optimal answers must have the same y
        ("var t; d: t = 2 * x;", "pessimistic", "x y"),
    ],
)
def test_a_variable_goes_only_if_it_merely_names_an_expression(helper, stance, columns):
    leader, follower = f"var x >= 0, <= 4; {helper} minimize g: t;", "var y >= 0, <= 9; minimize f: y; c: y >= 3 - x;"
    assert after(rules.substitute_defined_columns, leader, follower, stance)[0] == columns


@pytest.mark.parametrize(
    ("row", "stance", "cap"),
    [("a + b <= 1", "", 7), ("a + b = 1", "", np.inf), ("a + b <= 1", "pessimistic", np.inf), ("b <= a", "", np.inf)],
)
def test_a_price_is_capped_only_where_the_follower_can_walk_away(row, stance, cap):
    follower = f"var a >= 0; var b >= 0; maximize f: (5 - p) * a + (14 - 2 * p) * b; r: {row};"
    assert after(rules.cap_prices, "var p >= 0; maximize g: p * (a + b);", follower, stance)[2].upper[0] == cap


def test_a_follower_whose_dual_the_leader_reads_keeps_its_rows():
    text = toy(
        "var x >= 1, <= 2; maximize g: dual(twice) + x;", "var y; minimize f: 3 * y; once: y >= 1; twice: 2 * y >= 2;"
    )
    assert not presolve(
        problem_of(text), tuple(rule for rule in RULES if rule is not rules.remove_fixed_columns)
    ).reductions
    assert_optimum(bl.loads(text).solve(), 3.5)


def cluttered(case, seed):
    """The case with what the rules act on: thin, repeated and idle rows, gates, and fixed columns."""
    random = np.random.default_rng(seed)
    own, last = slice(case.leaders, None), len(case.matrix) - 1
    thin = random.integers(len(case.matrix))
    centre = random.integers(case.lower, case.upper + 1)
    case.matrix[thin] *= np.arange(len(centre)) == random.integers(len(centre))
    case.matrix[last] *= random.choice([1, 2, 3])
    case.matrix = np.vstack([case.matrix, -2 * case.matrix[random.integers(last + 1)], case.matrix[0]])
    activity = case.matrix @ centre
    case.row_lower = np.where(random.random(len(activity)) < 0.5, activity - random.integers(0, 5), -np.inf)
    case.row_upper = activity + random.choice([0, 1, 3, 99], len(activity))
    if random.random() < 0.4:
        column = random.integers(len(centre))
        case.lower[column] = case.upper[column] = centre[column]
    if random.random() < 0.5:  # two of the follower's variables are tied
        case.matrix[last] = np.r_[np.zeros(case.leaders), random.permutation([1, random.choice([-2, -1, 3]), 0])]
        case.row_lower[last] = case.row_upper[last] = case.matrix[last] @ centre
    if case.upper[0] == 1:
        gate = np.r_[-random.choice([4, 50]), np.zeros(case.leaders - 1), case.lower[own] == 0]
        case.matrix[-1], case.row_lower[-1], case.row_upper[-1] = gate, -np.inf, 0
    return case


def with_helpers(text):
    """The leader's objective is lifted, and the follower's is a variable of its own."""
    leader, follower = (line.strip() for line in text.splitlines() if "minimize" in line)
    goal, aim = (line.partition(":")[2] for line in (leader, follower))
    text = text.replace(leader, f"var t; minimize goal: t; lift: t >= {goal}")
    return text.replace(follower, f"var s; minimize aim: s; name: 2 * s - s = {aim}")


KINDS = [("continuous", "continuous", False), ("binary", "mixed", False), ("integer", "integer", True)]


@pytest.mark.parametrize("rule", RULES[:-1], ids=lambda rule: rule.__name__)
def test_a_rule_alone_keeps_the_optimum_and_its_point_maps_back(rule, monkeypatch):
    monkeypatch.setattr("bilevel_dsl.solve.attempt.normal_form", lambda *_: None)
    applied = 0
    for seed in range(60):
        case = cluttered(random_case(seed, *KINDS[seed % 3]), seed)
        text = text_of(case)
        model = bl.loads(with_helpers(text) if rule is rules.substitute_defined_columns else text)
        presolved = presolve(model._problem, (rule,))
        if not presolved.reductions:
            continue
        result = solve(Job(lambda presolved=presolved: (presolved.problem, None), Options(threads=1)))
        assert_optimum(result, optimum(case))
        if result.verified:
            point = presolved.map_back(result._point)
            verdict = model.verify(
                {name: value for (name, _), value in zip(model._problem.column_names.members(), point)}
            )
            assert (verdict.feasible, verdict.objective) == (True, close(result.objective)), seed
            applied += 1
        if applied == 8:
            return
    pytest.fail(f"the rule applied to only {applied} feasible cases")


@pytest.mark.parametrize("seed", range(100, 145))
def test_a_whole_solve_agrees_with_brute_force(seed):
    case = cluttered(random_case(seed, *KINDS[seed % 3]), seed)
    text = text_of(case)
    result = bl.loads(with_helpers(text) if seed % 2 else text).solve()
    assert_optimum(result, optimum(case))
    assert not any("certified" in note for note in result.notes)


def test_a_followers_bound_is_tightened_by_its_own_rows_and_never_by_the_leaders():
    _, _, problem = after(
        rules.tighten_bounds,
        "var x integer >= 0; minimize g: x - y; coupling: x + y <= 3;",
        "var y integer >= 0; maximize f: y; link: 2 * y + x <= 15;",
    )
    assert problem.upper.tolist() == [3, 7]
