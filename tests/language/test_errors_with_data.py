"""Faults that pass the checks, and show only once sets and parameters have their values."""

import pytest
from helpers import toy
from language.faulty_models import assert_refused, leader


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (leader("minimize g: x(7);"), ["'7' is not a member of 'i'"]),
        (leader("minimize g: sum(i, x(i-1));"), ["runs off the end", "for i = 1", "ord(i) > 1"]),
        (leader("minimize g: sum(i, x(i) / (val(i) - 2));"), ["division by zero for i = 2"]),
        (leader("minimize g: inf * x(1);"), ["infinite"]),
        (leader("minimize g: sqrt(-1) * x(1);"), ["has no value"]),
        (leader("minimize g: x(1); k: x(1) >= inf;"), ["would have to be infinite"]),
        (leader("minimize g: sqrt(x(1) - 1);"), ["sqrt(x(1) - 1) takes a root", "may be negative"]),
        (leader("minimize g: sum(i, 1 / x(i));"), ["divides by what may be zero for i = 1"]),
        (toy("var x; minimize g: x;", "var y; minimize f: x * y; c: y * y >= 1;"), ["there is none for y"]),
        ("set i = 1..1e9; leader t { minimize g: 1; }", ["limit"]),
        ("set i = 1..1e5; alias k = i; leader t { var x(i,k); minimize g: 1; }", ["limit"]),
    ],
)
def test_message_gives_place_cause_and_mend(text, words):
    assert_refused(text, words)
