"""Small models in one line: the leader's block, and then each follower's, with `|` between them."""

import warnings

import numpy as np
import pytest

import bilevel_dsl as bl


def text_of(blocks, declarations=""):
    """A player with no objective gets a constant one. A follower's block may open with `pessimistic`."""
    players = []
    for number, block in enumerate(blocks.split("|")):
        stance = "pessimistic" * ("pessimistic" in block)
        head = f"{stance} follower low{number}" if number else "leader top"
        goal = "" if "imize" in block else f"minimize idle{number}: 0;"
        players.append(f"{head} {{ {block.replace('pessimistic', '')} {goal} }}")
    return declarations + "\n".join(players)


def model(blocks, declarations=""):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return bl.loads(text_of(blocks, declarations))


def problem(blocks, declarations=""):
    return model(blocks, declarations)._problem


def names(catalog):
    return [name + (f"({','.join(map(str, labels))})" if labels else "") for name, labels in catalog.members()]


def numbers(problem):
    """All that defines a problem but the names of its rows, in a form that `==` compares and pytest can show."""
    columns = names(problem.column_names)

    def rounded(values):
        return [float(f"{value:.11g}") for value in values]

    def terms(expressions):
        found = [{"": constant} for constant in expressions.constant]
        for row, coefficients in zip(found, expressions.matrix.toarray()):
            row.update(zip(columns, coefficients))
        products = expressions.products
        for row, left, right, value in zip(products.row, products.left, products.right, products.value):
            name = "*".join(sorted([columns[left], columns[right]]))
            found[row][name] = found[row].get(name, 0) + value
        return [{name: value for name, value in zip(row, rounded(row.values())) if value} for row in found]

    bounds = rounded(problem.lower), rounded(problem.upper)
    sides = rounded(problem.row_lower), rounded(problem.row_upper)
    return {
        "columns": list(zip(columns, problem.column_owner.tolist(), problem.integer.tolist(), *bounds)),
        "rows": list(zip(problem.row_owner.tolist(), terms(problem.rows), *sides)),
        "objectives": terms(problem.objective) + terms(problem.follower_objectives),
        "pairs": np.asarray(problem.complements).tolist(),
        "priced": problem.dual_rows.tolist(),
    }


def listing(problem):
    """Each column, row and objective as text, by its name. What is a follower's opens with its number."""
    found = numbers(problem)

    def line(owner, body, low, high):
        low, high = low + 0.0, high + 0.0
        sides = f"{body} = {low:g}" if low == high else f"{low:g} <= {body} <= {high:g}"
        return f"{owner + 1}: " * (owner >= 0) + sides.removeprefix("-inf <= ").removesuffix(" <= inf")

    def total(terms):
        sizes = {name: "" if name and abs(value) == 1 else f"{abs(value):g} " for name, value in terms.items()}
        signed = (f"{'-' if value < 0 else '+'} {sizes[name]}{name}".strip() for name, value in terms.items())
        return " ".join(signed).removeprefix("+ ")

    lines = {name: line(owner, "integer" if whole else "real", *ends) for name, owner, whole, *ends in found["columns"]}
    for name, (owner, terms, *sides) in zip(names(problem.row_names), found["rows"]):
        lines[name] = line(owner, total(terms), *sides)
    return lines | {f"objective {number}": total(terms) for number, terms in enumerate(found["objectives"])}


def assert_lines(blocks, declarations="", /, **lines):
    """The lowered problem has these lines of its `listing`. None stands for a line that it must not have."""
    found = listing(problem(blocks, declarations))
    assert {name: found.get(name) for name in lines} == lines, found


def assert_helpers_follow(blocks, declarations, points):
    """At each of the user's points, the helpers' true values keep every row and give the objective's true value.

    `points` has pairs of the variables by name and that value.
    """
    lowered = model(blocks, declarations)._instance.lowered()
    found = lowered.problem
    for values, objective in points:
        given = np.array([values.get(name, np.nan) for name in names(found.column_names)])
        point = lowered.with_helpers(given)
        rows, whole = found.rows.evaluate(point), point[found.integer]
        assert (found.lower <= point).all() and (point <= found.upper).all() and (whole == whole.round()).all()
        assert (found.row_lower - 1e-9 <= rows).all() and (rows <= found.row_upper + 1e-9).all()
        assert found.value(point) == pytest.approx(objective)
