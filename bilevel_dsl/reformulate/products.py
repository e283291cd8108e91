"""Products with a bounded integer factor, made linear. Exact.

The integer is written in binary digits, so that `x v = lower v + sum_k 2^k (d_k v)`. The product of a digit d and a
column v in [l, u] is a new column w with

    l d <= w <= u d            so w = 0 at d = 0
    l (1 - d) <= v - w <= u (1 - d)      so w = v at d = 1

These are McCormick's rows, and (3.15)-(3.18) of the thesis. Without safe bounds on v, indicators say the same. Other
products stay as they are.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.bounds.big_m import LARGEST_SAFE
from bilevel_dsl.analysis.bounds.linking import WIDEST_RANGE
from bilevel_dsl.analysis.bounds.usable import usable_bounds
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, Sparse, ranges, sparse, widen
from bilevel_dsl.problem.builder import Builder
from bilevel_dsl.problem.names import Member, Namer, renamed
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.digits import add_digits


def linearise_products(
    program: Program, lower: Floats, upper: Floats, *, indicators: bool, largest: float = LARGEST_SAFE
) -> Program:
    """`lower` and `upper` are further proved bounds on the first columns. A bound beyond `largest` is not used."""
    if not program.has_products:
        return program
    # The objective is treated as one more row.
    objective_row = program.height
    in_objective = program.cost_products.moved(program.cost_products.row + objective_row)
    products = Products.join([program.row_products, in_objective])

    builder = Builder(replace(program, cost_products=Products(), row_products=Products()))
    known = program.factors[program.factors < len(lower)]
    builder.lower[known], builder.upper[known] = usable_bounds(program, known, lower[known], upper[known])

    # Of two integer factors, the one with fewer values is expanded.
    spread = np.where(program.integer, builder.upper - builder.lower, np.inf)
    swap = spread[products.right] < spread[products.left]
    integer_factor = np.where(swap, products.right, products.left)
    other_factor = np.where(swap, products.left, products.right)
    bounded = np.maximum(-builder.lower, builder.upper) <= largest
    taken = (spread[integer_factor] <= WIDEST_RANGE) & (bounded[other_factor] | indicators)
    oriented = Products(products.row, integer_factor, other_factor, products.value)
    terms = _linear_terms(builder, oriented.select(taken), bounded)

    built, left_over = builder.build(), products.select(~taken)
    cost = terms[[objective_row]].toarray()[0]
    # In the grown program that place belongs to the first of the new rows.
    terms.data[terms.indptr[objective_row] : terms.indptr[objective_row + 1]] = 0.0
    left_in_objective = left_over.select(left_over.row == objective_row)
    return replace(
        built,
        cost=built.cost + cost,
        matrix=widen(built.matrix + terms[:-1], built.width),
        cost_products=left_in_objective.moved(np.zeros_like(left_in_objective.row)),
        row_products=left_over.select(left_over.row != objective_row),
    )


def _linear_terms(builder: Builder, products: Products, bounded: Mask) -> Sparse:
    """What stands in place of the products `value * x * v`, with x on the left: `value * (lower v + sum 2^k w_k)`."""
    columns, place = np.unique(products.left, return_inverse=True)
    digits = add_digits(builder, columns, builder.lower[columns], builder.upper[columns])
    product, digit = ranges(digits.start[place], digits.count[place])
    digit_and_other = np.column_stack([digits.digit_column[digit], products.right[product]])
    distinct, which = np.unique(digit_and_other, axis=0, return_inverse=True)
    digit_columns, others = distinct.T
    results = _add_product_columns(builder, digit_columns, others, bounded[others])
    return sparse(
        rows=np.r_[products.row, products.row[product]],
        columns=np.r_[products.right, results[which.ravel()]],
        values=np.r_[products.value * digits.lower[place], products.value[product] * digits.weight[digit]],
        shape=(builder.height + 1, builder.width),
    )


def _add_product_columns(builder: Builder, digits: Ints, others: Ints, bounded: Mask) -> Ints:
    """A column `w = d v` for each digit d and other factor v."""
    factor_names = builder.column_namer()

    def names() -> list[Member]:
        known = factor_names()
        factors = ((known[digit], known[other]) for digit, other in zip(digits, others))
        return [(f"{d_name}_times_{v_name}", d_labels + v_labels) for (d_name, d_labels), (v_name, v_labels) in factors]

    low, high = builder.lower[others], builder.upper[others]
    results = builder.add_columns(len(digits), np.minimum(low, 0), np.maximum(high, 0), names)

    at = np.flatnonzero(bounded)
    w = builder.pick(results[at])
    v_less_w = builder.pick(others[at]) - w
    low_d = builder.pick(digits[at], low[at])
    high_d = builder.pick(digits[at], high[at])
    builder.add_rows(w - low_d, 0.0, np.inf, renamed(names, at, "_floor"))
    builder.add_rows(w - high_d, -np.inf, 0.0, renamed(names, at, "_cap"))
    builder.add_rows(v_less_w + low_d, low[at], np.inf, renamed(names, at, "_rest_floor"))
    builder.add_rows(v_less_w + high_d, -np.inf, high[at], renamed(names, at, "_rest_cap"))

    at = np.flatnonzero(~bounded)
    if len(at):
        w = builder.pick(results[at])
        v_less_w = builder.pick(others[at]) - w
        may_be_negative = low[at] < 0
        _add_zero_when(builder, w, may_be_negative, digits[at], 0, renamed(names, at, "_on"))
        _add_zero_when(builder, v_less_w, may_be_negative, digits[at], 1, renamed(names, at, "_off"))
    return results


def _add_zero_when(
    builder: Builder, expressions: Sparse, may_be_negative: Mask, digits: Ints, value: int, names: Namer
) -> None:
    """Each expression is `plus - minus`, and indicators make both zero when its digit takes the value."""
    each, signed = np.arange(len(digits)), np.flatnonzero(may_be_negative)
    plus = builder.add_columns(len(each), 0.0, np.inf, renamed(names, each, "_plus"))
    minus = builder.add_columns(len(signed), 0.0, np.inf, renamed(names, signed, "_minus"))
    parts = sparse(
        rows=np.r_[each, signed],
        columns=np.r_[plus, minus],
        values=np.r_[-np.ones(len(plus)), np.ones(len(minus))],
        shape=(len(digits), builder.width),
    )
    builder.add_rows(builder.fit(expressions) + parts, 0.0, 0.0, names)
    switches = np.r_[digits, digits[signed]]
    added = np.column_stack([switches, np.full_like(switches, value), np.r_[plus, minus]])
    builder.indicators = np.vstack([builder.indicators, added])
