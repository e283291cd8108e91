"""Each rule for the duals on its own, against hand values or a plain listing of the bases."""

from itertools import combinations, product

import numpy as np
import pytest
from conditions.witnesses import problem
from scipy.sparse import csr_array

from bilevel_dsl.analysis.bounds import basic_duals
from bilevel_dsl.analysis.bounds.assumed import assuming
from bilevel_dsl.analysis.bounds.covering import covering_form
from bilevel_dsl.analysis.bounds.cramer import cramer_bounds
from bilevel_dsl.analysis.bounds.dual_bounds import DualBounds, Reason, dual_bounds
from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.program import Rows

INF = np.inf


def near(values):
    return pytest.approx(np.array(values, float), rel=1e-7, abs=1e-7)


class Follower:
    """The sides are the rows' and then the bounds'. The gradient g lies in `least..most`, for each column."""

    def __init__(self, blocks, least, most=None):
        self.structure = Structure(problem(blocks), weighted=False)
        self.sides = follower_sides(self.structure)
        self.stationarity = Rows(self.sides.own.T.tocsr(), np.array(least, float), np.array(most or least, float))
        self.signs = DualBounds.signs_only(self.sides)
        self.names = [name for name, _ in self.sides.members(self.structure.problem)]

    def by(self, rule, barred=(), **known):
        """Each side's bounds by the rule, given those that are `known`."""
        for name, (low, high) in known.items():
            self.signs.lower[self.names.index(name)], self.signs.upper[self.names.index(name)] = low, high
        allowed = ~np.isin(self.names, barred)
        low, high = rule(self.structure, allowed, self.stationarity, self.signs.lower, self.signs.upper)
        return {name: near(ends) for name, *ends in zip(self.names, low, high)}


def general(blocks, least, most=None, **known):
    return Follower(blocks, least, most).by(basic_duals.general_side_bounds, **known)


def basic_range(matrix, least, most, signs):
    """Over the duals of every basis at every corner of g. A basis counts if each dual can have its row's sign."""
    low, high = np.zeros(len(matrix)), np.zeros(len(matrix))
    for size in range(1, len(matrix) + 1):
        for rows, columns in product(*(map(list, combinations(range(count), size)) for count in matrix.shape)):
            basis = matrix[np.ix_(rows, columns)].T
            if abs(np.linalg.det(basis)) > 1e-9:
                duals = np.linalg.solve(basis, np.array(list(product(*zip(least[columns], most[columns])))).T)
                if ((duals * signs[rows, None]).max(axis=1) >= -1e-9).all():
                    low[rows] = np.minimum(low[rows], duals.min(axis=1))
                    high[rows] = np.maximum(high[rows], duals.max(axis=1))
    return low, high


@pytest.mark.parametrize("seed", range(8))
def test_listed_bases_give_exactly_the_range_of_the_basic_duals(seed):
    random = np.random.default_rng(seed)
    matrix = random.choice([-3, -2, -1, 1, 2, 5], (3, 3))
    matrix[2] = matrix[0] * 3 if seed % 2 else matrix[2] * [1, 0, 1]
    least = random.integers(-6, 5, 3)
    most, signs = least + random.integers(0, 4, 3), random.permutation([1, -1, seed % 3 - 1])
    rows = "".join(
        f"r{k}: {a} * y + {b} * z + {c} * w {['=', '>=', '<='][signs[k]]} 0;" for k, (a, b, c) in enumerate(matrix)
    )
    found = general(f"| var y; var z; var w; {rows}", list(least), list(most))
    for k, (low, high) in enumerate(zip(*basic_range(matrix, least, most, signs))):
        assert found[f"r{k}"] == ([-high, -low] if signs[k] < 0 else [low, high])


def test_a_listed_dual_is_rounded_outwards_and_a_zero_of_either_sign_counts():
    """With both rows the duals are 1 and 0, and no other basis has all of its signs right."""
    follower = Follower("| var y; var z; a: 0.1 * y + 0.7 * z >= 0; b: 0.3 * y - 1.1 * z <= 0;", [0.1, 0.7])
    arguments = follower.structure, np.ones(2, bool), follower.stationarity, follower.signs.lower, follower.signs.upper
    assert 1 < basic_duals.general_side_bounds(*arguments)[1][0] < 1 + 1e-7


YZ = "| var y; var z;"
SMALL = f"{YZ} a: 2 * y + z = 0; b: y + 3 * z = 0;"
NETWORK = f"{YZ} var w; a: 2 * y - 2 * z = 0; b: z - w = 0;"
WEIGHTED = f"{YZ} var w; a: 2 * y - 4 * z = 0; b: 3 * z - 6 * w = 0;"


def test_a_lone_rows_dual_is_zero_or_a_ratio():
    found = general(
        f"{YZ} a: 2 * y - 4 * z = 0; s: y >= 1; | var u; var v; b: u + 2 * v <= 0;", [2, 8, 1, 1], [6, 20, 3, 8]
    )
    assert (found["a"], found["s"], found["b"]) == ([-5, 3], [-INF, INF], [-4, 0])


def test_a_side_that_is_not_allowed_gets_no_bound():
    assert general(SMALL, [5, 5], barred=["a"]) == {"a": [-INF, INF], "b": [0, 5]}


def test_bases_are_listed_only_for_a_dual_that_lacks_a_bound():
    assert general(SMALL, [5, 5], a=(-9, 9), b=(-9, 9))["a"] == [-INF, INF]
    assert general(f"{SMALL} s: y >= 0;", [5, 5], a=(-9, 9), b=(-9, 9))["a"] == [-INF, INF]
    beside = general(f"{WEIGHTED} | var p; var q; c: 2 * p + q = 0;", [5] * 5, a=(-9, 9), b=(-9, 9))
    assert beside["a"] == [-INF, INF]
    assert general(SMALL, [5, 5], a=(-INF, 9), b=(-9, 9))["a"] == [0, 5]
    assert general(SMALL, [5, 5], a=(-9, INF), b=(-9, 9))["a"] == [0, 5]


def test_an_unbounded_gradient_bounds_nothing():
    assert general(SMALL, [5, 5], [5, INF])["a"] == [-INF, INF]


@pytest.mark.parametrize(
    ("blocks", "a", "b"),
    [
        (NETWORK, (3 + 5 + 4) / 2, 3 + 5 + 4),  # the sum of the |g_j|
        (WEIGHTED, (3 + 5 / 2) / 2, (3 + 5 / 2) / 1.5),  # the two largest |g_j| / s_j, with s = 1, 2, 4
    ],
)
def test_a_network_too_large_to_list(blocks, a, b, monkeypatch):
    monkeypatch.setattr(basic_duals, "_BLOCK_BASES", 0)
    other = "| var p; var q; var r; c: 2 * p - 4 * q = 0; d: 3 * q - 6 * r = 0;"
    found = general(blocks + other, [-3, 1, -4, 8, 8, 8], [1, 5, 0, 8, 8, 8])
    assert (found["a"], found["b"], found["c"]) == ([-a, a], [-b, b], [-6, 6])


def test_cramers_rule_takes_over_where_bases_are_too_many(monkeypatch):
    monkeypatch.setattr(basic_duals, "_BLOCK_BASES", 5)  # there are 6
    a, b = cramer_bounds(csr_array([[2.0, 1], [1, 3]]), np.array([4.0, 5]))
    assert general(SMALL, [-4, 1], [1, 5]) == {"a": [-a, a], "b": [-b, b]}
    assert max(a, b) < INF
    monkeypatch.setattr(basic_duals, "MOST_ROWS", 1)
    assert general(SMALL, [-4, 1], [1, 5])["a"] == [-INF, INF]


@pytest.mark.parametrize("most_in_a_block", [5, 6])
def test_the_budget_of_bases_is_shared_by_the_blocks(most_in_a_block, monkeypatch):
    monkeypatch.setattr(basic_duals, "_BLOCK_BASES", most_in_a_block)
    monkeypatch.setattr(basic_duals, "_ALL_BASES", 199)
    found = general(f"{SMALL} | var p; var q; c: 2 * p + q = 0; d: p + 3 * q = 0;", [5] * 4)
    assert found["a"] != [-INF, INF] and found["c"] == [-INF, INF]


@pytest.mark.parametrize(
    ("matrix", "bounds"),
    [
        ([[1, 1], [1, -1]], [3 * 2**0.5] * 2),  # the sum of the costs times the other row's length
        ([[1, 1], [1, -1], [-1, -1]], [3 * 2**0.5] * 3),  # a multiple counts once
        ([[1, 2], [1, -2]], [2 * 2**0.5] * 2),  # the second column in other units
        ([[1, 1], [2, -2]], [3 * 2**0.5, 1.5 * 2**0.5]),  # and the second row
        ([[1, 1], [1, 2**0.5]], [INF] * 2),  # not whole in any units
        ([[1, 1], [1, 1e5]], [INF] * 2),
    ],
)
def test_cramers_bound(matrix, bounds):
    found = cramer_bounds(csr_array(np.array(matrix, float)), np.array([1.0, 2.0]))
    assert found == near(bounds) and (found >= bounds).all()


def test_a_singletons_dual_is_zero_or_the_whole_reduced_cost():
    """The reduced cost of y is g - 2 a, within [1 - 6, 7 - 2], and that of z is within [10 + 1, 12 + 3]."""
    follower = Follower(f"{YZ} a: 2 * y - z >= 0; s: 2 * y >= 0; t: z <= 0; e: z = 0; h: y <= 0;", [1, 10], [8, 12])
    found = follower.by(basic_duals.singleton_side_bounds, barred=["h"], a=(1, 3))
    assert found == {"a": [-INF, INF], "s": [-2.5, 3], "t": [-15, 0], "e": [0, 15], "h": [-INF, INF]}
    assert follower.by(basic_duals.singleton_side_bounds, barred=["a"])["s"] == [0, 4]


def covering(structure, allowed, stationarity, lower, upper):
    box = structure.problem.lower, structure.problem.upper
    return lower, covering_form(structure, allowed, stationarity, *box).ceilings(lower, upper)


X = "var x >= 1, <= 2; |"


@pytest.mark.parametrize(
    ("follower", "ceiling"),
    [
        ("var y >= 0; c: 2 * y <= x;", 3),
        ("var y >= 1; c: 2 * y <= x + 1;", 3),  # the slack at the corner is just not negative
        ("var y >= 1; c: 2 * y <= x + 0.5;", INF),
        ("var y >= 1, <= 9; c: 2 * y <= 4 - x;", 3),
        ("var y >= 1, <= 9; c: 2 * y <= 3.5 - x;", INF),
        ("var y <= -1; c: 2 * y >= -x - 1;", 4),
        ("var y <= -1; c: 2 * y >= -x - 0.5;", INF),
        ("var y >= 0; c: 2 * y >= -x;", 0),  # it covers nothing
        ("var y >= 0, <= 0; c: 2 * y <= x;", 0),
        ("var y >= 0; c: 2 * y = 1 - x;", INF),
        ("var y; c: 2 * y <= x;", INF),
    ],
)
def test_a_covering_dual(follower, ceiling):
    """The gradient lies in [-6, 8]."""
    found = Follower(X + follower, [0, -6], [0, 8]).by(covering)
    assert found.pop("c").expected[1] == ceiling
    assert all(ends.expected[1] == INF for name, ends in found.items() if "y >= 1, <= 9" not in follower)


def test_a_covering_dual_allows_for_the_others_at_their_worst():
    """The dual row of y is 2 c + 3 d - e >= 6, where d is only known to be at least 1 and e at most 4."""
    follower = Follower(f"{X} var y >= 0; c: 2 * y <= x; d: 3 * y <= -x; e: y >= x;", [0, -6])
    assert follower.by(covering, c=(1, INF), d=(1, INF), e=(0, 4))["c"] == [1, 3.5]
    assert follower.by(covering, barred=["c"])["c"] == [1, INF]


def test_tightening_keeps_the_better_end_and_names_only_a_real_gain():
    bounds = DualBounds(np.array([0.0, 2, 0, 0]), np.array([5.0, 5, 5, 5]), np.zeros(4, int))
    bounds.tighten(np.array([1.0, 1, 0, 3]), np.array([4.0, 6, 5 - 1e-12, 2]), Reason.VERTEX)
    assert (bounds.lower, bounds.upper) == (near([1, 2, 0, 3]), near([4, 5, 5, 3]))
    assert bounds.reason.tolist() == [Reason.VERTEX, 0, 0, Reason.VERTEX]


def duals_of(blocks, **assumed):
    structure = Structure(problem(blocks), weighted=False)
    structure = Structure(structure.problem, weighted=False, assumed_duals=assuming(structure, assumed).assumed_duals)
    bounds = dual_bounds(structure, structure.problem.lower, structure.problem.upper)
    return np.column_stack([bounds.lower, bounds.upper])


def test_the_gradient_has_both_ends():
    """2 c = 5 + x + 2 y."""
    assert duals_of(f"{X} var y; minimize f: (5 + x) * y; c: 2 * y = x;") == near([[3, 3.5]])
    assert duals_of("| var y >= 1, <= 1; minimize f: 5 * y + y * y;") == near([[7, 7]])


def test_an_assumed_bound_holds_on_both_sides_even_where_the_leader_reads_the_dual():
    blocks = "minimize g: dual(c); | var y; minimize f: y; c: y = 1; d: y = 1;"
    assert duals_of(blocks) == near([[-INF, INF]] * 2)
    assert duals_of(blocks, c=3) == near([[-3, 3], [-2, 4]])


def test_a_read_row_of_no_block_leaves_the_other_duals_their_bounds():
    blocks = "var x >= 0, <= 1; minimize g: dual(e); | var y >= 0; maximize f: y; c: y <= x; e: x <= 1;"
    assert duals_of(blocks)[0] == near([1, 1])


def limits_of(blocks, bounds, declarations=""):
    return assuming(Structure(problem(blocks, declarations), weighted=False), bounds).assumed_duals.tolist()


def test_an_assumed_bound_goes_to_its_rows_and_a_members_counts_first():
    blocks = "var x; e: x <= 1; | var y(i); b: y(1) <= 2; c(i): y(i) <= x;"
    assert limits_of(blocks, {"c( 2)": 1, "c": 4}, "set i = 1..3;") == [INF, INF, 4, 1, 4]
    for name, message in {"e": "the leader's", "d": "no constraint.*are: b, c.", "c(4)": "no such member"}.items():
        with pytest.raises(ModelError, match=f"(?s){message}"):
            limits_of(blocks, {name: 1}, "set i = 1..3;")


@pytest.mark.parametrize(
    ("follower", "limits"),
    [
        ("c: 3 * abs(y) <= x;", [2, 6, 6]),
        ("c: 3 * abs(y) <= x; d: abs(y) <= 4;", [2, INF, 6, 6, INF, INF]),
        ("minimize f: abs(y); c: y <= x;", [2, INF, INF]),
        ("minimize f: x * abs(y); c: y <= x;", [2, INF, INF]),
        ("var z; c: abs(y) + 2 * abs(z) <= x;", [2, 2, 2, 4, 4]),
        ("c: max(abs(y), 1) <= x;", [2, INF, INF, INF, INF]),
    ],
)
def test_a_helper_passes_an_assumed_bound_on_only_if_nothing_else_weighs_on_it(follower, limits):
    assert limits_of(f"{X} var y; {follower}", {"c": 2}) == limits


def test_a_helpers_row_takes_no_assumed_bound():
    with pytest.raises(ModelError, match="no constraint"):
        limits_of(f"{X} var y; c: abs(y) <= x;", {"c_abs_piece": 2})


def test_more_rows_than_variables():
    found = general(f"{SMALL} c: y - z = 0;", [5, 5])
    low, high = basic_range(np.array([[2, 1], [1, 3], [1, -1]]), np.full(2, 5), np.full(2, 5), np.zeros(3))
    assert list(found.values()) == np.column_stack([low, high]).tolist()


def test_a_dual_that_is_computed_as_zero_may_be_a_little_more():
    cost, either = np.array([1.0, 0.0]), np.ones(2, bool)
    low, high = basic_duals._over_all_bases(np.eye(2), cost, cost, may_be_positive=either, may_be_negative=either)
    assert low[1] < 0 < high[1] < 1e-9


def test_a_weighted_networks_bound_is_rounded_outwards(monkeypatch):
    monkeypatch.setattr(basic_duals, "_BLOCK_BASES", 0)
    assert general(WEIGHTED, [8, 8, 8])["a"].expected[1] > 6


def test_the_bound_that_is_no_anchor_covers_and_a_wrong_sign_does_not():
    assert Follower(f"{X} var y >= 1, <= 9;", [0, -6]).by(covering) == {"y_lower": [0, INF], "y_upper": [0, 6]}
    assert Follower(f"{X} var y >= 0; c: 2 * y >= -x;", [0, 6]).by(covering)["c"] == [0, 0]


@pytest.mark.parametrize(
    ("row", "ceiling", "reason"),
    [
        ("2 * y <= x - 1", 3, Reason.COVERING),
        ("2 * y <= 2 - x", 3, Reason.COVERING),
        ("2 * y <= x - 1.5", 3, Reason.VERTEX),
        ("2 * y <= 1.5 - x", 3, Reason.VERTEX),
    ],
)
def test_covering_needs_a_slack_at_every_decision(row, ceiling, reason):
    structure = Structure(problem(f"{X} var y >= 0; maximize f: 6 * y; c: {row};"), weighted=False)
    bounds = dual_bounds(structure, structure.problem.lower, structure.problem.upper)
    assert (bounds.upper[0], bounds.reason[0]) == (pytest.approx(ceiling), reason)
