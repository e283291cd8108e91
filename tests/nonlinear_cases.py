"""Seeded random problems with one variable a level, and their solution on a grid, without the package."""

import random
from dataclasses import dataclass

import numpy as np

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "abs")}
# Each has a value for x in [-1, 2] and y in [-1, 2].
IN_Y = ["y", "y^2", "y^3", "y^4", "exp(y)", "sin(3*y)", "cos(2*y)", "log(y + 1.5)", "sqrt(y + 1)", "1/(y + 2)"]
IN_BOTH = ["x*y", "x*y^2", "x^2*y", "sin(2*x + y)", "exp(x - y)", "(x - y)^4", "y/(x + 2)", "abs(x - y)", "x*y^3"]
IN_X = ["x", "x^2", "exp(x)", "cos(3*x)", "sqrt(x + 1)"]


@dataclass(frozen=True)
class Case:
    leader: str
    follower: str
    rows: tuple[str, ...]  # the follower's, each at most zero
    coupling: tuple[str, ...]  # the leader's
    whole_x: bool
    whole_y: bool

    def text(self, x_unit=1, y_unit=1, cost_unit=1):
        """The model, with its variables and the follower's costs in other units."""

        def written(expression):
            for name, unit in (("x", x_unit), ("y", y_unit)):
                if unit != 1:
                    expression = (
                        expression.replace("exp", "EXP").replace(name, f"({name}/{unit})").replace("EXP", "exp")
                    )
            return expression

        def rows(expressions):
            return " ".join(f"row{number}: {written(each)} <= 0;" for number, each in enumerate(expressions))

        return f"""
            leader top {{
              var x {"integer" * self.whole_x} >= {-x_unit}, <= {2 * x_unit};
              minimize F: {written(self.leader)};
              {rows(self.coupling)}
            }}
            follower low {{
              var y {"integer" * self.whole_y} >= {-y_unit}, <= {2 * y_unit};
              minimize f: {cost_unit} * ({written(self.follower)});
              {rows(self.rows)}
            }}"""


def random_case(seed):
    rng = random.Random(seed)

    def sum_of(*pools):
        return " + ".join(f"({rng.choice([-1, 1]) * rng.randint(3, 20) / 10}) * {rng.choice(pool)}" for pool in pools)

    def row():
        return f"{sum_of(['y', 'y', *IN_Y], ['x', *IN_X, 'x*y'])} - {rng.randint(1, 20) / 10}"

    return Case(
        leader=sum_of(IN_X, IN_Y, IN_BOTH),
        follower=sum_of(IN_Y, IN_Y, IN_BOTH),
        rows=tuple(row() for _ in range(rng.choice([0, 1, 1, 2]))),
        coupling=tuple(row() for _ in range(rng.choice([0, 0, 0, 1]))),
        whole_x=rng.random() < 0.15,
        whole_y=rng.random() < 0.2,
    )


def value(expression, x, y):
    return eval(expression.replace("^", "**"), {**FUNCTIONS, "x": x, "y": y}) + 0 * x + 0 * y


def best_answers(case, x):
    """For each x, the follower's best y and its cost, which is inf if there is none. The grid zooms in four times."""
    x = np.asarray(x, float)[:, None]
    y = np.tile(np.arange(-1.0, 3.0) if case.whole_y else np.linspace(-1, 2, 3001), (len(x), 1))
    for width in 1e-3 / 20.0 ** np.arange(1 if case.whole_y else 5):
        cost = value(case.follower, x, y)
        for row in case.rows:
            cost = np.where(value(row, x, y) <= 0, cost, np.inf)
        best = np.take_along_axis(y, cost.argmin(axis=1)[:, None], axis=1)
        y = np.clip(best + width * np.linspace(-1, 1, 41), -1, 2)
    return best[:, 0], cost.min(axis=1)


def grid_optimum(case):
    """The least of the leader's objective over a grid of decisions. The true optimum is no greater."""
    x = np.arange(-1.0, 3.0) if case.whole_x else np.linspace(-1, 2, 601)
    y, cost = best_answers(case, x)
    allowed = np.isfinite(cost)
    for row in case.coupling:
        allowed &= value(row, x, y) <= -1e-6
    return np.where(allowed, value(case.leader, x, y), np.inf).min()
