"""Each rule's whole output, worked out by hand, and for each of its conditions a model that it must leave alone."""

import numpy as np
import pytest
from conditions.witnesses import numbers, problem

from bilevel_dsl.presolve import rules
from bilevel_dsl.presolve.reduction import rounded_down


def check(rule, before, changes):
    """`changes` turns the text of the model into that of the reduced one. With none, the rule must not apply."""
    old = problem(before)
    reduction = rule(old)
    if not changes:
        assert reduction is None, numbers(reduction.problem)
        return
    after = before
    for piece, replacement in changes.items():
        assert piece in after
        after = after.replace(piece, replacement)
    new = reduction.problem
    assert numbers(new) == numbers(problem(after))
    point = np.arange(2.0, 2 + new.width)
    assert old.value(reduction.map_back(point)) == pytest.approx(new.value(point))
    assert reduction.count >= len(reduction.names) > 0


def witnesses(**cases):
    """Each is a model that stays, or a model with its changes."""
    pairs = [(case, {}) if isinstance(case, str) else case for case in cases.values()]
    return pytest.mark.parametrize(("before", "changes"), pairs, ids=list(cases))


X, Y = "var x >= 0, <= 4;", "var y >= 0, <= 9;"
WHOLE = "var a integer; var b integer;"


@witnesses(
    both_signs=(
        "var x; var z; c: -4 <= -2 * x <= 6; d: 1 <= 2 * z <= 6;",
        {"var x; var z; c: -4 <= -2 * x <= 6; d: 1 <= 2 * z <= 6;": "var x >= -3, <= 2; var z >= 0.5, <= 3;"},
    ),
    rounded_inwards=("var x integer; c: 1 <= 2 * x <= 7;", {"integer; c: 1 <= 2 * x <= 7": "integer >= 1, <= 3"}),
    looser_than_the_bounds=(f"{X} c: -1 <= x <= 7;", {"c: -1 <= x <= 7;": ""}),
    a_followers_rows=(
        "var x; | var y; c: x <= 1; d: y <= 2;",
        {"var x;": "var x <= 1;", "var y; c: x <= 1; d: y <= 2;": "var y <= 2;"},
    ),
    one_pair_crosses=f"{X} var z; c: x >= 5;",
    another_followers_variable=f"{X} | {Y} | var z; c: y <= 2;",
    with_a_product=f"{X} var z; c: x + x * z <= 1;",
    paired=f"{X} var z; c: x >= 1 complements z >= 1;",
    priced=f"{X} minimize g: dual(c); | {Y} minimize f: y; c: y >= 1;",
    pairs_follow_their_rows=(
        "var x; var z; b: x <= 3; c: x >= 1 complements z >= 1;",
        {"var x;": "var x <= 3;", "b: x <= 3;": ""},
    ),
    duals_follow_their_rows=(
        f"var x; b: x <= 3; minimize g: dual(c); | {Y} minimize f: y; c: y >= x;",
        {"var x;": "var x <= 3;", "b: x <= 3;": ""},
    ),
    products_follow_their_rows=(
        "var x; var z; b: x <= 3; c: x * z <= 1; d: 1 <= z * z + x <= 2;",
        {"var x;": "var x <= 3;", "b: x <= 3;": ""},
    ),
)
def test_singleton_rows(before, changes):
    check(rules.rows_to_bounds, before, changes)


@witnesses(
    just_holds=(f"{X} | {Y} c: -9 <= x - y <= 4; d: x + y <= 5;", {"c: -9 <= x - y <= 4;": ""}),
    can_be_too_low=f"{X} | {Y} c: -8 <= x - y <= 4;",
    can_be_too_high=f"{X} | {Y} c: -9 <= x - y <= 3;",
    with_a_product=f"{X} c: x + x * x <= 4;",
    paired=f"{X} c: x >= 0 complements x <= 4;",
    priced=f"minimize g: dual(c); | {Y} minimize f: y; c: y >= 0;",
)
def test_redundant_rows(before, changes):
    check(rules.drop_redundant_rows, before, changes)


@witnesses(
    same_sign=(
        "var x; var z; c: 0 <= x + z <= 9; d: 2 <= 2 * x + 2 * z <= 8;",
        {"0 <= x + z <= 9; d: 2 <= 2 * x + 2 * z <= 8": "1 <= x + z <= 4"},
    ),
    opposite_sign=(
        "var x; var z; c: 0 <= x + z <= 9; d: -8 <= -2 * x - 2 * z <= -2;",
        {"0 <= x + z <= 9; d: -8 <= -2 * x - 2 * z <= -2": "1 <= x + z <= 4"},
    ),
    first_is_tighter=("var x; var z; c: 1 <= x + z <= 2; d: 0 <= x + z <= 3;", {"d: 0 <= x + z <= 3;": ""}),
    no_upper_side=("var x; var z; c: x + z >= 2; d: x + z >= 1;", {"d: x + z >= 1;": ""}),
    opposite_sides_are_no_equality=(
        "var x; var z; c: x + z <= 2; d: x + z >= -2;",
        {"x + z <= 2; d: x + z >= -2": "-2 <= x + z <= 2"},
    ),
    equal_but_for_rounding=(
        "var x; var z; c: x + z >= 3; d: 0.1 * x + 0.1 * z <= 0.3;",
        {">= 3; d: 0.1 * x + 0.1 * z <= 0.3": "= 3"},
    ),
    conflict="var x; var z; c: x + z >= 2; d: x + z <= 1;",
    two_followers=f"{X} | {Y} c: x + y <= 5; | var z; d: x + y <= 3;",
    with_a_product="var x; var z; c: x + z <= 2; d: x + z + x * z <= 1;",
    empty_rows="var x; c: 0 * x <= 2; d: 0 * x <= 1;",
    paired="var x; var z; c: x + z <= 2; d: x + z <= 3 complements x >= 0;",
    priced=f"{X} minimize g: dual(c); | {Y} minimize f: y; c: y >= x; d: y >= x - 1;",
)
def test_parallel_rows(before, changes):
    check(rules.join_parallel_rows, before, changes)


@witnesses(
    both_sides=(f"{WHOLE} c: 1 <= 2 * a + 4 * b <= 7;", {"1 <= 2 * a + 4 * b <= 7": "1 <= a + 2 * b <= 3"}),
    only_the_step=(f"{WHOLE} c: 2 * a + 4 * b <= 0; d: a - b <= 1;", {"2 * a + 4 * b": "a + 2 * b"}),
    only_the_lower_side=(f"{WHOLE} c: 0.5 <= a + b <= 3; d: a - b = 1;", {"0.5": "1"}),
    only_the_upper_side=(f"{WHOLE} c: 1 <= a + b <= 3.5; d: a - b = 1;", {"3.5": "3"}),
    other_rows_stay=(
        f"{WHOLE} var x; c: a + b <= 3.5; d: 0.5 <= 1.5 * x + a <= 2.5; e: 2 * a - 2 * b >= 2.0000001;",
        {"3.5": "3"},
    ),
    upper_side_in_doubt=f"{WHOLE} c: 2 <= 2 * a + 2 * b <= 5.9999999;",
    already_whole=f"{WHOLE} c: 1 <= 2 * a + 3 * b <= 7;",
    no_whole_point=f"{WHOLE} c: 2 * a + 4 * b = 3; d: 2 * a <= 9;",
    with_a_product=f"{WHOLE} c: 2 * a + 4 * b + a * b <= 3;",
    paired=f"{WHOLE} c: 2 * a + 4 * b <= 3 complements a >= 0;",
)
def test_common_factors(before, changes):
    check(rules.divide_out_common_factors, before, changes)


@witnesses(
    lower_only=("var a integer >= 0, <= 9; var x >= 0, <= 4; c: 2 * a + x >= 7;", {"integer >= 0": "integer >= 2"}),
    upper_only=("var a integer >= 0, <= 9; var x >= 0, <= 4; c: 2 * a + x <= 7;", {"<= 9": "<= 3"}),
    leader_by_a_followers_row=(f"var a integer >= 0; | {Y} c: 2 * a + y <= 7;", {"integer >= 0": "integer >= 0, <= 3"}),
    price=(
        f"var p >= 0; {X} c: 1 <= 2 * p <= 7; | {Y} minimize f: p * y;",
        {"var p >= 0": "var p >= 0.5, <= 3.5"},
    ),
    looser_sides=("var a integer >= 0, <= 9; c: -5 <= 2 * a <= 7;", {"<= 9": "<= 3"}),
    followers_own=("| var a integer >= 0, <= 9; c: 2 * a <= 7;", {"<= 9": "<= 3"}),
    price_with_no_floor=(f"var p <= 9; c: 2 * p >= 1; | {Y} minimize f: p * y;", {"var p": "var p >= 0.5,"}),
    bounded_price=f"var p >= 0, <= 9; c: 2 * p <= 7; | {Y} minimize f: p * y;",
    no_price="var x >= 0; var a binary; c: 2 * x + a <= 7;",
    what_is_bought=f"{X} | var y >= 0; minimize f: x * y; c: y <= x;",
    another_followers_row=f"| var a integer >= 0; | {Y} c: a + y <= 3;",
    priced=f"minimize g: dual(c); | var a integer >= 0; {Y} minimize f: y; c: a + y <= 30;",
    with_a_product=f"var a integer >= 0; {X} c: a - x * x <= 3;",
    huge="var a integer; c: -1e6 <= a <= 1e6;",
    conflict=f"var a integer >= 0; {X} c: a + x <= -1;",
)
def test_implied_bounds(before, changes):
    check(rules.tighten_bounds, before, changes)


FREE = "var y >= 1, <= 9;"


@witnesses(
    idle=(
        "var a >= 1, <= 2; var b >= 3, <= 5; var z >= -7, <= -6; var x; minimize g: a - b + x; c: x >= 0;",
        {"var a >= 1, <= 2; var b >= 3, <= 5; var z >= -7, <= -6;": "", "a - b": "-4"},
    ),
    in_rows_and_products=(
        f"var k >= 2, <= 2; {X} minimize g: k * x + 3 * k; c: 5 <= k * x + x + k <= 7; | {Y} minimize f: (k + x) * y;",
        {"var k >= 2, <= 2;": "", "k *": "2 *", "* k": "* 2", "+ k": "+ 2", "(k": "(2"},
    ),
    both_factors=(
        "var k >= 2, <= 2; var m >= 3, <= 3; minimize g: k * m + k * k;",
        {"var k >= 2, <= 2; var m >= 3, <= 3;": "", "k * m + k * k": "10"},
    ),
    terms_that_cancel=(
        "var k >= 3, <= 3; var x; var z; c: 0.1 * k * x - 0.3 * x + z + 0.1 * k = 0.3;",
        {"var k >= 3, <= 3;": "", "0.1 * k * x - 0.3 * x + z + 0.1 * k = 0.3": "z = 0"},
    ),
    falls=(
        f"var x; minimize g: y; | {FREE} var z; minimize f: y; c: y + z <= x; d: z - y >= x;",
        {FREE: "", ": y;": ": 1;", "y + z": "1 + z", "z - y": "z - 1"},
    ),
    rises=(
        f"var x; minimize g: y; | {FREE} var z; minimize f: -y; c: y + z >= x; d: z - y <= x;",
        {FREE: "", "y;": "9;", "y + z": "9 + z", "z - y": "z - 9"},
    ),
    the_leaders_row_holds_nothing_back=(
        f"var x; c: y >= x; | {FREE} var z; minimize f: y;",
        {FREE: "", "y >= x": "1 - x >= 0", "f: y": "f: 1"},
    ),
    nor_from_above=(
        f"var x; c: y <= x; | {FREE} var z; maximize f: y;",
        {FREE: "", "y <= x": "9 - x <= 0", "f: y": "f: 9"},
    ),
    held_from_below=f"var x; | {FREE} minimize f: y; c: y + x >= 3;",
    held_from_below_by_an_upper_side=f"var x; | {FREE} minimize f: y; c: x - y <= 3;",
    held_from_above=f"var x; | {FREE} maximize f: y; c: y + x <= 3;",
    held_from_above_by_a_lower_side=f"var x; | {FREE} maximize f: y; c: x - y >= 3;",
    leader_in_a_followers_row=f"{X} var w >= 0, <= 1; minimize g: x - w; | var z; c: z + x - w <= 3;",
    in_the_leaders_product=f"{X} minimize g: x - x * x;",
    in_a_rows_product=f"{X} minimize g: x; c: x * x >= 1;",
    in_a_followers_product=f"{X} minimize g: x; | {FREE} minimize f: y - x * y;",
    cost_to_another_follower=f"| {FREE} | var z; minimize f: y;",
    unbounded="var x <= 0; minimize g: x;",
    priced="minimize g: dual(c); | var y >= 1, <= 1; minimize f: y; c: y >= 1;",
)
def test_fixed_columns(before, changes):
    check(rules.remove_fixed_columns, before, changes)


GATED = "var a >= 0, <= 1; var b >= 0, <= 3;"


def gate(row, leader="var x binary;", variables=GATED):
    return f"{leader} | {variables} c: {row};"


@witnesses(
    open_at_one=(gate("a + 2 * b <= 7 * x"), {"a + 2 * b <= 7 * x": "a <= x; d: b <= 3 * x"}),
    open_at_zero=(gate("a + 2 * b + 8 * x <= 8"), {"a + 2 * b + 8 * x <= 8": "a + x <= 1; d: b + 3 * x <= 3"}),
    lower_side=(gate("-8 * x - a - b >= -8"), {"-8 * x - a - b >= -8": "a + x <= 1; d: b + 3 * x <= 3"}),
    one_loose=(gate("b <= 4 * x; e: 1 <= a + b <= 2; h: a <= x"), {"4 * x": "3 * x"}),
    a_capacity=gate("a + 2 * b <= 6 * x"),
    one_tight=gate("b <= 3 * x"),
    nothing_gated=gate("0 <= 3 * x"),
    negative_when_shut=gate("a + b <= 9 * x - 1"),
    ranged=gate("-8 <= a + b - 9 * x <= 0"),
    negative_coefficient=gate("b - a <= 9 * x"),
    can_be_negative=gate("a + b <= 9 * x", variables="var a >= -1, <= 1; var b >= 0, <= 3;"),
    unbounded=gate("a + b <= 9 * x", variables="var a >= 0; var b >= 0, <= 3;"),
    two_switches=gate("a + b <= 9 * x + 9 * z", "var x binary; var z binary;"),
    no_switch=gate("a + b <= 0", variables="var a >= 0, <= 0; var b >= 0, <= 0;"),
    continuous_switch=gate("a + b <= 9 * x", "var x >= 0, <= 1;"),
    followers_switch=gate("a + b <= 9 * x", "", f"var x binary; {GATED}"),
    leaders_variable=gate("a + b + z <= 9 * x", "var x binary; var z >= 0, <= 1;"),
    leaders_row=f"var x binary; {GATED} c: a + b <= 9 * x;",
    with_a_product=gate("a + b + a * b <= 9 * x"),
    priced=gate("a + b <= 9 * x", "var x binary; minimize g: dual(c);"),
)
def test_gates(before, changes):
    check(rules.split_gates, before, changes)


@witnesses(
    rising=(
        "var z; var t >= 3, <= 9; minimize g: t; c: 2 * t - 4 * z = 2;",
        {"var z; var t >= 3, <= 9;": "var z >= 1, <= 4;", "t; c: 2 * t - 4 * z = 2": "1 + 2 * z"},
    ),
    whole=(
        "var z integer; var t integer; minimize g: t; c: t + 2 * z = 3;",
        {"var t integer;": "", "t; c: t + 2 * z = 3": "3 - 2 * z"},
    ),
    the_other_way_round=(
        "var t; var z; minimize g: t + z * z; c: 2 * t + z = 3;",
        {"var t;": "", "t + z * z; c: 2 * t + z = 3": "1.5 - z / 2 + z * z"},
    ),
    chain=(
        "var a; var b; var z; minimize g: z; c: b = 2 * a; d: z = 3 * b;",
        {"var b;": "", "c: b = 2 * a;": "", "3 * b": "6 * a"},
    ),
    chain_backwards=(
        "var a; var b; var z; minimize g: z; d: z = 3 * b; c: b = 2 * a;",
        {"var a;": "", "var z;": "", "z; d: z = 3 * b; c: b = 2 * a": "3 * b"},
    ),
    tied_twice=(
        "var a; var b; var z; minimize g: z + a * b; c: z = 2 * a; d: z = 3 * b;",
        {"var z;": "", "c: z = 2 * a;": "", "g: z": "g: 2 * a", "d: z": "d: 2 * a"},
    ),
    choice="var a >= 0; var b >= 0; c: a + b = 1;",
    no_choice_at_zero=("var a >= 0; var b >= 0; c: a + b = 0;", {"; var b >= 0; c: a + b = 0": ", <= 0"}),
    no_choice_by_the_slope=(
        "var a >= 0; var b >= 0; c: 2 * a + b = 1;",
        {"; var b >= 0; c: 2 * a + b = 1": ", <= 0.5"},
    ),
    no_choice_by_one_bound=("var a >= 0; var b >= -1; c: a + b = 1;", {"; var b >= -1; c: a + b = 1": ", <= 2"}),
    no_choice_by_the_other=("var a >= -1; var b >= 0; c: a + b = 1;", {"; var b >= 0; c: a + b = 1": ", <= 1"}),
    fractional_slope=f"{WHOLE} c: 2 * a + 3 * b = 6;",
    whole_by_a_continuous_one="var a; var b integer; minimize g: a * a; c: b = 2 * a;",
    fractional_constant=f"{WHOLE} c: a + b = 0.5;",
    inequality="var a; var b; c: a + 2 * b <= 1;",
    three="var a; var b; var z; c: a + 2 * b + z = 1;",
    with_a_product="var a; var b; var z; c: a + 2 * b + z * z = 1;",
    both_in_products="var a; var b; minimize g: a * b; c: a + 2 * b = 1;",
    leaders_row="var x; c: x = 2 * y; | var y;",
    followers_row="var x; | var y; c: x = 2 * y;",
    conflict="var a >= 1; var b >= 1; c: a + 2 * b = 1;",
    priced="minimize g: dual(c); | var a; var b; c: a + 2 * b = 1;",
)
def test_tied_columns(before, changes):
    check(rules.merge_tied_columns, before, changes)


# Two integers, which no row can define.
A, B = "var a integer >= 0, <= 2;", "var b integer >= 1, <= 3;"


def defined(bounds, row, goal="t"):
    return f"{A} {B} var t {bounds}; minimize g: {goal}; d: {row};"


def replaced(bounds, row, goal, value):
    return defined(bounds, row, goal), {f"var t {bounds};": "", f"{goal}; d: {row}": value}


@witnesses(
    equality=replaced("", "2 * t + a - 4 * b = 6", "3 * t", "9 - 1.5 * a + 6 * b"),
    with_a_product=replaced("", "2 * t + a * b = 6", "3 * t", "9 - 1.5 * a * b"),
    just_within_its_bounds=replaced(">= 4, <= 9", "2 * t + a - 4 * b = 6", "t", "3 - a / 2 + 2 * b"),
    pushed_down=replaced("", "1 <= t - a <= 5", "t", "1 + a"),
    pushed_up=replaced("", "1 <= t - a <= 5", "-t", "-5 - a"),
    pushed_through_a_negative_coefficient=replaced("", "1 <= a - t <= 5", "t", "a - 5"),
    lower_bound_binds=defined(">= 4.5, <= 9", "2 * t + a - 4 * b = 6"),
    upper_bound_binds=defined(">= 4, <= 8.5", "2 * t + a - 4 * b = 6"),
    only_an_upper_bound=defined("<= 8.5", "2 * t + a - 4 * b = 6"),
    bound_beside_a_product=defined(">= 0", "t + a * b = 1"),
    pushed_without_end=defined("", "t <= a"),
    two_bounded_variables="var s >= 0, <= 1; var t >= -9, <= 9; d: t = s;",
    a_pessimistic_variable=f"var t; minimize g: t; d: t = a; | pessimistic {A}",
    a_constant_to_the_follower=(
        f"var t; {B} d: t = a + 1; | {A} minimize f: a + b - 2 * t;",
        {"var t;": "", "d: t = a + 1;": "", "- 2 * t": ""},
    ),
    in_its_followers_objective=(
        f"| {A} var t; minimize f: 3 * t; d: t = 2 * a;",
        {"var t;": "", "3 * t; d: t = 2 * a": "6 * a"},
    ),
    not_pushed=defined("", "1 <= t - a <= 5", "a"),
    inequality_and_another_row=defined("", "t >= a; e: t >= b"),
    product_and_another_row=defined("", "t = a * b; e: t <= b"),
    in_a_product=defined("", "t = a + b", "t * a"),
    in_a_pair=defined("", "t = a + b; e: t >= 2 complements a >= 0"),
    in_three_more_rows=(
        defined("", "t = a + 1; e: t <= b; h: t + b <= 4; k: t + b >= 2"),
        {"var t ;": "", "t; d: t = a + 1": "a + 1", ": t": ": a + 1"},
    ),
    in_four_more_rows=defined("", "t = a + 1; e: t <= b; h: t + b <= 4; k: t + b >= 2; m: t >= b - 9"),
    defined_twice=(defined("", "t = a; e: t = b"), {"var t ;": "", "t; d: t = a; e: t": "a; e: a"}),
    one_uses_the_other=(
        f"{A} var t; var s; minimize g: s; d: t = a + 1; e: s >= 2 * t;",
        {"var t;": "", "d: t = a + 1;": "", "2 * t": "2 * a + 2"},
    ),
    seen_by_a_follower=f"{defined('', 't = a')} | var y integer; c: y >= t;",
    defined_by_a_followers_row="var t; minimize g: t; | var y integer; d: t = y;",
    followers_by_the_leaders_row=f"{A} d: t = a; | var t; var y integer; c: y <= t;",
    followers_own=(
        f"minimize g: t; | {A} var t; minimize f: a; d: t = 2 * a;",
        {"g: t": "g: 2 * a", "var t;": "", "d: t = 2 * a;": ""},
    ),
    followers_inequality=f"minimize g: t; | {A} var t; d: t >= 2 * a;",
    followers_in_two_rows=f"| {A} var t; d: t = 2 * a; e: t <= 3;",
    followers_in_anothers_row=f"| {A} var t; d: t = 2 * a; | {B} e: t <= b;",
    pessimistic_left_factor=f"var t; minimize g: t; d: t = a * b; | pessimistic {A} | {B}",
    pessimistic_right_factor=f"var t; minimize g: t; d: t = a * b; | {A} | pessimistic {B}",
    pessimistic_followers_own=(
        f"minimize g: t; | pessimistic {A} var t; d: t = 2 * a;",
        {"g: t": "g: 2 * a", "var t;": "", "d: t = 2 * a;": ""},
    ),
    priced=f"{A} minimize g: dual(d); | var t; d: t = a;",
    a_dual=f"{A} e: dual(d) = a; | var t; d: t >= a;",
)
def test_defined_columns(before, changes):
    check(rules.substitute_defined_columns, before, changes)


def shop(price=">= 0", goal="-p * y", bought="var y >= 0, <= 1;", aim="(2 * p - 7) * y", rows="", own=""):
    return f"var p {price}; {X} minimize g: {goal}; {own} | {bought} minimize f: {aim}; {rows}"


def capped(cap, price=">= 0", **parts):
    return shop(price, **parts), {f"var p {price}": f"var p {price.removesuffix(', <= 8')}, <= {cap}"}


TWO = "var y >= 0, <= 1; var z >= 0, <= 1;"


@witnesses(
    plain=capped(3.5),
    whole=capped(4, "integer >= 0"),
    below_its_floor=capped(5, ">= 5"),
    far_cap=capped(3.5, ">= 0, <= 8"),
    with_a_cost=capped(3.5, goal="p - y * p"),
    rows_that_zero_keeps=capped(3.5, rows="c: y <= x; d: x - y >= 0; e: y >= 0;"),
    leaders_row_on_the_sale=capped(3.5, own="c: y >= x;"),
    cost_to_another_follower=capped(3.5, rows="| var z; minimize h: 5 * y;"),
    near_cap=shop(">= 0, <= 7"),
    gain_from_the_price=shop(goal="-p - p * y"),
    another_revenue=shop(goal="-p * y - p * x"),
    in_a_row=shop(own="c: x <= p;"),
    in_a_rows_product=shop(own="c: x * p >= 9;"),
    subsidy=shop(aim="(7 - 2 * p) * y"),
    also_a_subsidy=shop(bought=TWO, aim="(2 * p - 7) * y - p * z"),
    two_prices=shop(aim="(2 * p - x - 7) * y"),
    must_buy=shop(bought="var y >= 1, <= 2;"),
    can_sell=shop(bought="var y >= -1, <= 2;"),
    held_by_a_lower_side=shop(rows="c: y - x >= -3.5;"),
    held_by_an_upper_side=shop(rows="c: x - y <= 3.5;"),
    another_follower_pays=shop(aim="-y", rows="| var z; minimize h: p * y;"),
    a_later_followers_price="| var y >= 0, <= 1; minimize f: (2 * p - 7) * y; | var p >= 0;",
    a_followers_price="| var p >= 0; | var y >= 0, <= 1; minimize f: (2 * p - 7) * y;",
    priced=shop(goal="dual(c) - p * y", rows="c: y <= 1;"),
)
def test_price_caps(before, changes):
    check(rules.cap_prices, before, changes)


def test_rounding_down_says_when_it_is_in_doubt():
    values = np.array([2.5, -2.5, 3, 0.3 / 0.1, 3 - 1e-7, 3 + 1e-7, -1e-17, 1e6 - 2e-10, np.inf, -np.inf])
    np.testing.assert_array_equal(rounded_down(values), [2, -3, 3, 3, np.nan, 3, 0, 1e6, np.inf, -np.inf])


def test_the_rules_go_round_until_none_applies():
    tried = []

    def idle(problem):
        tried.append(problem)

    chain = problem("var a; var b; var z; minimize g: z; c: a = 1; d: b = a + 1; e: z = b + 1;")
    presolved = rules.presolve(chain, (rules.remove_fixed_columns, rules.rows_to_bounds, idle))
    assert (presolved.map_back(np.zeros(0)).tolist(), len(tried)) == ([1, 2, 3], 4)


def test_an_idle_column_without_a_cost_goes_as_near_to_zero_as_it_can():
    idle = problem("var a >= 1, <= 5; var b >= -1, <= 5; var c >= -5, <= -1;")
    assert rules.remove_fixed_columns(idle).map_back(np.zeros(0)).tolist() == [1, 0, -1]


def test_the_summary_has_a_line_for_each_kind_of_reduction():
    rows = "".join(f"r{k}: x <= {k + 1};" for k in range(9))
    summary = rules.presolve(
        problem(f"var x >= 0; {rows}"), (rules.rows_to_bounds, rules.remove_fixed_columns)
    ).summary()
    assert [line.partition(":")[0] for line in summary] == ["9 of r0, r1, r2, r3, r4, r5, r6, r7, and others", "1 of x"]
