"""Small random bilevel problems, their text in several equivalent wordings, and their optima by brute force.

Nothing here uses the package, so agreement with it is evidence.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

WORDINGS = ("flipped", "bounds_as_rows", "split_equalities", "scaled", "idle_bound", "shuffled")


@dataclass
class Case:
    """Both players minimise. The first `leaders` columns and the first `coupling` rows are the leader's."""

    leaders: int
    coupling: int
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    leader_cost: np.ndarray
    follower_cost: np.ndarray
    pessimistic: bool = False


def random_case(seed, leader="continuous", follower="continuous", pessimistic=False):
    random = np.random.default_rng(seed)
    leaders, followers = {"continuous": 2, "binary": 4, "integer": 2}[leader], 3
    width, coupling = leaders + followers, int(random.integers(0, 2))
    height = coupling + int(random.integers(2, 4))
    lower = np.r_[np.zeros(leaders), random.choice([0, 0, -2], followers)].astype(float)
    upper = np.r_[np.full(leaders, 1 if leader == "binary" else 4), random.integers(2, 5, followers)].astype(float)
    kinds = {"continuous": [0, 0, 0], "integer": [1, 1, 1], "mixed": [1, 1, 0]}[follower]
    integer = np.r_[np.full(leaders, leader != "continuous"), kinds].astype(bool)
    matrix = random.integers(-6, 7, (height, width)) * (random.random((height, width)) < 0.75)
    centre = matrix @ random.integers(lower, upper + 1)
    shape = random.choice(["<", ">", "=", "range"], height, p=[0.4, 0.35, 0.1, 0.15])
    room = random.integers(0, 7, (2, height)) * (shape != "=")
    row_lower, row_upper = (
        np.where(shape == "<", -np.inf, centre - room[0]),
        np.where(shape == ">", np.inf, centre + room[1]),
    )
    follower_cost = random.integers(-4, 5, followers) * (random.random(followers) < (0.55 if pessimistic else 0.85))
    rows = matrix, row_lower, row_upper
    return Case(
        leaders, coupling, lower, upper, integer, *rows, random.integers(-9, 10, width), follower_cost, pessimistic
    )


def _names(case):
    return [f"{'x' if k < case.leaders else 'y'}{k}" for k in range(len(case.lower))]


def text_of(case, wording="", seed=0):
    random = np.random.default_rng(seed)
    names = _names(case)

    def linear(values, first=0):
        return " + ".join(f"{float(value)!r} * {name}" for value, name in zip(values, names[first:]))

    def factor():
        return random.choice([1e-4, 1e4]) if wording == "scaled" else 1

    blocks = [[], []]
    for k, name in enumerate(names):
        kind, low, high = " integer" * int(case.integer[k]), case.lower[k], case.upper[k]
        block = blocks[k >= case.leaders]
        if wording == "bounds_as_rows":
            block += [f"var {name}{kind};", f"box{k}: {low} <= {name} <= {high};"]
        elif wording == "idle_bound":
            block += [f"var {name}{kind} >= {low - 50}, <= {high + 1000};", f"box{k}: {low} <= {name} <= {high};"]
        else:
            block.append(f"var {name}{kind} >= {low}, <= {high};")
    for r, (row, low, high) in enumerate(zip(case.matrix, case.row_lower, case.row_upper)):
        scale, block = factor(), blocks[r >= case.coupling]
        body, low, high = linear(row * scale), low * scale, high * scale
        if wording == "split_equalities":
            block += [f"low{r}: {body} >= {low};", f"high{r}: {high} >= {body};"]
        else:
            block.append(f"row{r}: {body} = {low};" if low == high else f"row{r}: {low} <= {body} <= {high};")
    sense, sign = ("maximize", -1) if wording == "flipped" else ("minimize", 1)
    blocks[0].append(f"{sense} goal: {linear(sign * case.leader_cost)};")
    blocks[1].append(f"{sense} aim: {linear(sign * factor() * case.follower_cost, case.leaders)};")
    if wording == "shuffled":
        blocks = [list(random.permutation(block)) for block in blocks]
    leader, follower = ("\n  ".join(block) for block in blocks)
    return f"leader top {{\n  {leader}\n}}\n{'pessimistic ' * case.pessimistic}follower low {{\n  {follower}\n}}\n"


def _inequalities(case, rows):
    matrix = np.vstack([case.matrix[rows], -case.matrix[rows]])
    sides = np.r_[case.row_upper[rows], -case.row_lower[rows]]
    return matrix[np.isfinite(sides)], sides[np.isfinite(sides)]


def _vertices(matrix, sides, lower, upper):
    width = len(lower)
    matrix, sides = np.vstack([matrix, np.eye(width), -np.eye(width)]), np.r_[sides, upper, -lower]
    picks = np.array(list(itertools.combinations(range(len(sides)), width)))
    picks = picks[np.abs(np.linalg.det(matrix[picks])) > 1e-9]
    points = np.linalg.solve(matrix[picks], sides[picks][..., None])[..., 0]
    return np.unique(points[(points @ matrix.T <= sides + 1e-9).all(axis=1)].round(11), axis=0)


def _slices(case, matrix, sides, decision):
    """The vertices of the follower's space for each value of its integers."""
    own = slice(case.leaders, None)
    whole, lower, upper = case.integer[own], case.lower[own], case.upper[own]
    sides, matrix = sides - matrix[:, : case.leaders] @ decision, matrix[:, own]
    found = [np.zeros((0, len(lower)))]
    for values in itertools.product(*(range(int(a), int(b) + 1) for a, b in zip(lower[whole], upper[whole]))):
        rest = sides - matrix[:, whole] @ values
        free = (
            np.zeros((int((rest >= -1e-9).all()), 0))
            if whole.all()
            else _vertices(matrix[:, ~whole], rest, lower[~whole], upper[~whole])
        )
        points = np.zeros((len(free), len(lower)))
        points[:, whole], points[:, ~whole] = values, free
        found.append(points)
    return np.vstack(found)


def decision_value(case, decision):
    """The leader's objective at a decision under the case's stance; inf if it is not allowed."""
    answers = _slices(case, *_inequalities(case, slice(case.coupling, None)), decision)
    if not len(answers):
        return np.inf
    best = (answers @ case.follower_cost).min()
    if not case.pessimistic:
        answers = _slices(case, *_inequalities(case, slice(None)), decision)
    answers = answers[answers @ case.follower_cost <= best + 1e-8]
    points = np.hstack([np.tile(decision, (len(answers), 1)), answers])
    values = points @ case.leader_cost
    if not case.pessimistic:
        return values.min(initial=np.inf)
    matrix, sides = _inequalities(case, slice(case.coupling))
    return values.max() if (points @ matrix.T <= sides + 1e-7).all() else np.inf


def optimum(case):
    """inf if infeasible."""
    if case.integer[: case.leaders].all():
        return min(decision_value(case, decision) for decision in decisions(case))
    return next((point @ case.leader_cost for point in _feasible_vertices(case)), np.inf)


def _feasible_vertices(case):
    """The best first. With a continuous leader, an optimistic optimum is a vertex of the joint polytope."""
    assert not case.pessimistic
    assert not case.integer.any()
    top = slice(case.leaders)
    matrix, sides = _inequalities(case, slice(case.coupling, None))
    bounds = list(zip(case.lower, case.upper))[case.leaders :]
    points = _vertices(*_inequalities(case, slice(None)), case.lower, case.upper)
    for point in points[np.argsort(points @ case.leader_cost)]:
        best = linprog(
            case.follower_cost, matrix[:, case.leaders :], sides - matrix[:, top] @ point[top] + 1e-9, bounds=bounds
        )
        if case.follower_cost @ point[case.leaders :] <= best.fun + 1e-6:
            yield point


def optima(case):
    """The optimal value, and every optimal vertex as values by name. There is none if the case is infeasible."""
    if case.integer[: case.leaders].all():
        values = np.array([decision_value(case, decision) for decision in decisions(case)])
        value, points = values.min(), []
        for decision in decisions(case)[np.isfinite(values) & (values <= value + 1e-8)]:
            vertices, chosen = points_at(case, decision)
            points += [point for point in vertices[chosen] if abs(point @ case.leader_cost - value) <= 1e-8]
    else:
        value, points = np.inf, []
        for point in _feasible_vertices(case):
            value = min(value, point @ case.leader_cost)
            if point @ case.leader_cost > value + 1e-8:
                break
            points.append(point)
    return value, [dict(zip(_names(case), point)) for point in points]


def decisions(case):
    """The whole points within the leader's bounds."""
    top = slice(case.leaders)
    ranges = (range(int(low), int(high) + 1) for low, high in zip(case.lower[top], case.upper[top]))
    return np.array(list(itertools.product(*ranges)), float)


def points_at(case, decision):
    """The vertices of the high-point relaxation at a decision, and which of them the follower would choose."""
    answers = _slices(case, *_inequalities(case, slice(case.coupling, None)), decision)
    best = (answers @ case.follower_cost).min(initial=np.inf)
    answers = _slices(case, *_inequalities(case, slice(None)), decision)
    return np.hstack([np.tile(decision, (len(answers), 1)), answers]), answers @ case.follower_cost <= best + 1e-8


def relaxed_points(case):
    """`points_at` for all decisions of an integer leader."""
    points, chosen = zip(*(points_at(case, decision) for decision in decisions(case)))
    return np.vstack(points), np.concatenate(chosen)


def price_optima(case):
    """`optima` for a case of price_cases.py: each optimal choice of answers, at its least optimal prices."""
    choices = list(itertools.product(*(buyer.answers for buyer in case.buyers)))
    values = np.array([case.best_for(choice) for choice in choices])
    value, points = values.max(), []
    for choice in itertools.compress(choices, np.isfinite(values) & (values >= value - 1e-8)):
        pairs, ones = list(zip(case.buyers, choice)), np.ones(len(case.lower))
        prices = linprog(
            ones,
            np.vstack([ones, *((answer - buyer.answers) @ buyer.usage for buyer, answer in pairs)]),
            np.concatenate(
                [[min(case.total, 1e9)], *((buyer.answers - answer) @ buyer.cost for buyer, answer in pairs)]
            ),
            [sum(answer @ buyer.earning for buyer, answer in pairs)],
            [value - sum(answer @ buyer.gain for buyer, answer in pairs)],
            bounds=list(zip(case.lower, case.upper)),
        ).x
        bought = {f"y{b}_{j}": amount for b, answer in enumerate(choice) for j, amount in enumerate(answer)}
        points.append({f"p{i}": price for i, price in enumerate(prices)} | bought)
    return value, points
