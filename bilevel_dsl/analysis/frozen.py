"""Followers' rows in which other players' variables are coefficients. *Frozen* at a point, they are linear."""

from dataclasses import replace

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, mask_of
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import Diagnostic
from bilevel_dsl.problem.names import first_offender
from bilevel_dsl.problem.products import Products


def coefficient_products(problem: Problem) -> Products:
    """Return the products in the followers' rows, with a factor that the follower takes as given on the left."""
    products = problem.rows.products
    products = products.select(problem.row_owner[products.row] >= 0)
    swap = problem.column_owner[products.left] == problem.row_owner[products.row]
    return replace(
        products,
        left=np.where(swap, products.right, products.left),
        right=np.where(swap, products.left, products.right),
    )


def coefficient_columns(problem: Problem) -> Ints:
    return np.unique(coefficient_products(problem).left)


def has_own_products(problem: Problem) -> bool:
    """Whether some follower's row multiplies variables of its own."""
    products = coefficient_products(problem)
    return bool((problem.column_owner[products.left] == problem.row_owner[products.row]).any())


def coefficient_obstacle(problem: Problem) -> Diagnostic | None:
    """What keeps the KKT conditions from describing followers whose rows have variables as coefficients."""
    products = coefficient_products(problem)
    if not len(products):
        return None
    has_integers = (problem.integer & (problem.column_owner >= 0)).any()
    if not has_integers and not problem.pessimistic.any():
        return None
    kind = "integer" if has_integers else "pessimistic"
    return first_offender(
        mask_of(products.row, problem.height),
        problem.row_names,
        f"the follower's constraint {{}} multiplies variables, and a follower is {kind}",
        "Then each such product needs an integer of the leader's as one factor, and bounds on both factors.",
    )


def frozen(problem: Problem, point: Floats) -> Problem:
    """Return the problem with its coefficients fixed at the point's values, or at the nearest within their bounds.

    A coefficient that is another follower's variable keeps its bounds, since that follower could choose another value.
    """
    products, rows = coefficient_products(problem), problem.rows
    if not len(products):
        return problem
    values = np.clip(np.where(problem.integer, np.round(point), point), problem.lower, problem.upper)
    is_fixed = mask_of(products.left, problem.width) & (problem.column_owner < 0)
    rows = replace(
        rows,
        row=np.r_[rows.row, products.row],
        column=np.r_[rows.column, products.right],
        value=np.r_[rows.value, products.value * values[products.left]],
        products=rows.products.select(problem.row_owner[rows.products.row] < 0),
    )
    lower, upper = np.where(is_fixed, values, problem.lower), np.where(is_fixed, values, problem.upper)
    return replace(problem, rows=rows, lower=lower, upper=upper, conditions=None)
