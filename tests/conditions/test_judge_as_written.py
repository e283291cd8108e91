"""The judge on its own. It is handed points as if a faulty lowering had admitted them."""

import numpy as np
import pytest
from conditions.witnesses import model, names

from bilevel_dsl.response.feasibility import Allowance
from bilevel_dsl.solvers.selection import Solvers
from bilevel_dsl.written import judge as judging


class Case:
    def __init__(self, blocks, declarations=""):
        instance = model(blocks, declarations)._instance
        self.judge, self.lowered = instance.written(None), instance.lowered()
        self.problem = self.lowered.problem

    def point(self, values):
        point = np.array([values.get(name, np.nan) for name in names(self.problem.column_names)], float)
        return np.where(np.isnan(point), self.lowered.with_helpers(point), point)

    def ruling(self, rows=1e-6, **values):
        """A member is written `y_1` for y(1). Integers have no tolerance."""
        values = {name.replace("_", "(") + ")" if name[-1].isdigit() else name: each for name, each in values.items()}
        allowance = Allowance(np.where(self.problem.integer, 0.0, 1e-6), np.full(self.problem.height, rows))
        return self.judge.ruling(self.problem, self.point(values), allowance, Solvers())

    def faults(self, **values):
        ruling = self.ruling(**values)
        assert (ruling.refutes_rewriting, ruling.remark) == (bool(ruling.faults), "")
        return " / ".join(ruling.faults)


def test_bounds_as_written():
    case = Case("var x >= 1, >= 0, <= 3, <= 4; var k >= 2, <= 2; var b binary; var n integer; minimize g: abs(x);")
    inside = {"x": 1 - 9e-7, "k": 2, "b": 1, "n": -3}
    assert case.faults(**inside) == case.faults(**inside | {"x": 3, "b": 0}) == ""
    for name, value in [("x", 0.5), ("x", 3.5), ("k", 1), ("k", 3), ("b", 2), ("b", -1)]:
        assert case.faults(**inside | {name: value}) == f"{name} = {value} is outside its bounds"
    assert case.faults(**inside | {"n": 0.5}) == "n = 0.5 is not a whole number"


@pytest.mark.parametrize(
    ("row", "holds", "broken"),
    [
        ("abs(x) <= 2", [2 + 1.9e-6, -1], {-3: "c is broken by 1", 2 + 3e-6: "c is broken by 3e-06"}),
        ("2 >= abs(x)", [2 + 1.9e-6], {-3: "c is broken by 1"}),
        ("abs(x) = 2", [-2], {1: "c is broken by 1", 3: "c is broken by 1"}),
        ("abs(x) <= x + 2", [-1 - 1.4e-6], {-2: "c is broken by 2"}),
        ("1 <= abs(x) <= 2", [1, 2], {0: "c is broken by 1", 4: "c is broken by 2"}),
        ("x >= -4 complements abs(x) <= 5", [-4, 5 - 1.9e-6], {1: "neither c nor its complement is tight"}),
        ("sqrt(x) <= 2", [4], {-1: "c has no value"}),
    ],
)
def test_rows_as_written(row, holds, broken):
    case = Case(f"var x >= -9, <= 9; b(i): x <= 9; c: {row};", "set i = 1..2;")
    assert {x: case.faults(x=x) for x in [*holds, *broken]} == dict.fromkeys(holds, "") | broken


def test_a_row_of_integers_gets_no_tolerance_from_its_helper():
    case = Case("var n integer >= -9, <= 9; var x; c: abs(n) <= 2.99; d: abs(x) <= 2.99;")
    assert case.ruling(rows=0.1, n=2, x=3).faults == ()
    assert case.ruling(rows=0.1, n=3, x=0)[:2] == (("c is broken by 0.01",), False)
    assert case.ruling(rows=0.1, n=4, x=0)[:2] == (("c is broken by 1.01",), True)


@pytest.mark.parametrize("row", ["0.1 * abs(n) <= 0.3", "0.3 >= 0.1 * abs(n)", "0.1 * abs(n) <= 0.3 * m"])
def test_rounding_breaks_no_row(row):
    assert Case(f"var n integer >= -9, <= 9; var m binary; c: {row};").ruling(rows=0, n=3, m=1).faults == ()


def test_the_objective_is_the_users_own():
    case = Case("var x >= -9, <= 9; maximize g: 1 - abs(x);")
    assert case.ruling(x=-2).objective is case.ruling(x=-2, g_abs=2 + 5e-7).objective is None
    assert case.ruling(x=-2, g_abs=3).objective == case.ruling(x=-2, g_abs=1).objective == -1
    assert Case("var x >= -9, <= 9; minimize g: log(x);").faults(x=-1) == "'g' has no value"


def gain(amount, name="low1"):
    return f"{name} could improve its 'f' by {amount}"


X, Y = "var x >= 0, <= 3;", "var y >= -4, <= 4;"


@pytest.mark.parametrize(
    ("follower", "best", "worse", "amount"),
    [
        (f"{Y} minimize f: abs(y - x);", 1 + 9e-7, 3, 2),
        (f"{Y} maximize f: -abs(y - x);", 1 - 9e-7, -2, 3),
        (f"{Y} maximize f: abs(y - x); c: y >= -2 * x - 1;", -3, 4, 1),
        (f"pessimistic {Y} minimize f: abs(y - x);", 1, 3, 2),
        (f"{Y} maximize f: y; c: (1 + x) * y <= 4;", 2, 1, 1),
        (f"{Y} minimize f: (y - x)^4;", 1, 3, 16),
        (f"{Y} maximize f: y^3;", 4, 2, 56),
        (f"{Y} var z; minimize f: z; c: z = (y - x)^2;", 1, 3, 4),
    ],
)
def test_a_follower_is_solved_afresh(follower, best, worse, amount):
    case = Case(f"{X} minimize g: y; e: y <= 50; | {follower}")
    assert (case.faults(x=1, y=best), case.faults(x=1, y=worse)) == ("", gain(amount))


def test_the_leaders_rows_do_not_bind_the_fresh_answer():
    assert Case(f"e: y >= 2; | {Y} minimize f: abs(y);").faults(y=2) == gain(2)


@pytest.mark.parametrize(("sense", "amount"), [("minimize", 202), ("maximize", 198)])
def test_an_unbounded_follower_is_solved_in_a_box(sense, amount):
    assert Case(f"{X} minimize g: abs(x); | var y; {sense} f: y;").faults(x=1, y=2) == gain(amount)


def test_each_member_changes_its_own_answer_and_keeps_its_own_rows():
    family = """set i = 1..2; follower other { var z >= 0, <= 1; minimize h: z; }
        follower low(i) { var y(i) >= -4, <= 4; minimize f: abs(y(i)) + z; c(i): y(i) >= val(i); }"""
    case = Case("", family)
    assert case.faults(z=0, y_1=1, y_2=2) == ""
    assert case.faults(z=0, y_1=1, y_2=3) == gain(1, "low(2)")
    assert case.faults(z=0, y_1=4, y_2=3) == f"{gain(3, 'low(1)')} / {gain(1, 'low(2)')}"
    assert case.faults(z=1, y_1=1, y_2=3).count("by 1") == 2


@pytest.mark.parametrize(
    ("values", "fresh", "faults"),
    [
        ((3, 3), (1, 2), [gain(2, "low(1)"), gain(1, "low(2)")]),
        ((3, 3), (0, 2), [gain(1, "low(2)")]),  # the first breaks one of its rows
        ((3, 3), (1 - 9e-7, 4), [gain(2, "low(1)")]),
        ((3, 3), (3 - 2.05e-6, 3 - 3e-6), [gain("3e-06", "low(2)")]),
    ],
)
def test_a_fresh_answer_counts_only_if_it_is_feasible_and_clearly_better(values, fresh, faults, monkeypatch):
    """The errors of the two values are 2 * 1e-6, and 1e-8 of their sizes."""
    family = """set i = 1..2;
        follower low(i) { var y(i) >= -4, <= 4; minimize f: abs(y(i)); c(i): y(i) >= val(i); d(i): y(i) <= 9; }"""
    case = Case("", family)
    answers = judging.FreshAnswers(case.problem, case.point({"y(1)": fresh[0], "y(2)": fresh[1]}), np.array([2.0, 1]))
    monkeypatch.setattr(judging, "fresh_answers", lambda *_: answers)
    assert list(case.ruling(y_1=values[0], y_2=values[1]).faults) == faults


def test_followers_that_cannot_be_solved_afresh_are_remarked_on(monkeypatch):
    monkeypatch.setattr(judging, "fresh_answers", lambda *_: None)
    ruling = Case(f"| {Y} minimize f: abs(y);").ruling(y=0)
    assert (ruling.faults, "could not be solved afresh" in ruling.remark) == ((), True)


def test_an_answer_whose_objective_has_no_value_is_not_optimal(monkeypatch):
    case = Case(f"| {Y} minimize f: sqrt(y);")
    answers = judging.FreshAnswers(case.problem, case.point({"y": 0}), np.ones(1))
    monkeypatch.setattr(judging, "fresh_answers", lambda *_: answers)
    assert case.faults(y=-1) == gain("inf")


def test_a_dual_is_read_like_a_variable():
    case = Case(f"{X} minimize g: abs(dual(d)); e: dual(d) <= 1; | {Y} minimize f: y; c: y >= x; d: y >= x;")
    assert (case.faults(x=1, y=1, d=1), case.faults(x=1, y=1, d=3)) == ("", "e is broken by 2")


@pytest.mark.parametrize(
    ("term", "decisions"),
    [
        ("2 * a + b / 2 + sum(i, u(i))", "x"),
        ("abs(a)", "x a"),
        ("a * b", "x a b"),
        ("exp(b)", "x b"),
        ("prod(i, u(i))", "x u(1) u(2)"),
        ("sum(i, u(i) + a * a)", "x a"),
    ],
)
def test_the_decisions_are_what_a_follower_sees_and_what_is_not_linear(term, decisions):
    leader = f"{X} var a >= 0, <= 1; var b >= 0, <= 1; var u(i) >= 0, <= 1; minimize g: {term};"
    case = Case(f"{leader} | {Y} minimize f: abs(y - x);", "set i = 1..2;")
    assert " ".join(np.array(names(case.problem.column_names))[case.judge.decisions(case.problem)]) == decisions


@pytest.mark.parametrize(("others", "forms"), [(1, [True, False]), (7, [False])])
def test_a_small_follower_is_posed_with_its_objective_variable_first(others, forms):
    follower = f"{Y} var u(i) >= 0; var z; minimize f: z + sum(i, u(i)); c: z = (y - x)^2;"
    case = Case(f"{X} var w >= 0, <= 5; | var v >= 0; | {follower}", f"set i = 1..{others};")
    posed = [each for each, _ in case.judge.posed_at(case.problem, np.full(case.problem.width, 2.0))]
    assert ["z" in names(each.column_names) for each in posed] == forms
    assert all((each.lower[:2].tolist(), each.upper[:2].tolist()) == ([2, 0], [2, 5]) for each in posed)


@pytest.mark.parametrize(
    ("follower", "is_lowered"),
    [("minimize f: exp(y);", False), ("minimize f: abs(y);", True), ("var z; minimize f: z; c: z = y^2;", True)],
)
def test_a_model_is_lowered_if_it_has_gained_or_lost_a_variable(follower, is_lowered):
    assert Case(f"| {Y} {follower}").judge.is_lowered == is_lowered


def test_each_member_of_a_pair_is_judged_with_its_own_complement():
    case = Case("var x(i) >= -9, <= 9; c(i): x(i) >= 0 complements abs(x(i)) <= 5;", "set i = 1..2;")
    assert case.faults(x_1=0, x_2=5) == ""
    assert case.faults(x_1=0, x_2=1) == "neither c(2) nor its complement is tight"


def test_a_model_with_no_objective_variable_is_posed_once():
    case = Case(f"{X} | {Y} minimize f: abs(y - x);")
    assert len(list(case.judge.posed_at(case.problem, np.ones(case.problem.width)))) == 1
