import pytest
from helpers import error_of, toy
from language.faulty_models import SETS, assert_refused, leader


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["no leader"]),
        (leader("minimize g: x(1); k: x(1) < 2;"), ["cannot be strict"]),
        (leader("minimize g: x(1); k: 1 <= x(1) >= 2;"), ["do not form a range"]),
        (leader("minimize g: xx(1);"), [":2:41:", "Did you mean 'x'"]),
        (leader("minimize g: x(i);"), ["nothing binds the index 'i'"]),
        (leader("minimize g: sum(j, x(j));"), ["needs an index over 'i'"]),
        (leader("minimize g: x;"), ["takes 1 indices"]),
        (leader("minimize g: x(north);"), ['quote it: "north"']),
        (leader("minimize g: sum(i, sum(i, x(i)));"), ["already in use", "alias"]),
        (leader("minimize g: sum(i, i * x(i));"), ["val(i)"]),
        (leader("minimize g: floor(x(1));"), ["'floor' cannot hold variables"]),
        (leader("minimize g: exists(i, x(i));"), ["'exists' cannot hold variables"]),
        (leader("minimize g: sum(i where x(i) > 0, 1);"), ["a condition cannot hold variables"]),
        (leader("minimize g: x(1); maximize h: x(2);"), ["second objective"]),
        (leader("minimize g: dual(nothing);"), ["not a follower's constraint"]),
        (leader("var c; minimize g: 1;"), ["already declared on line 1"]),
        ("param a = b; param b = a; leader t { minimize g: a; }", ["defined through itself"]),
        ("set i = 1..2; set s(i,i); leader t { var x(s); minimize g: 1; }", ["lists 'i' twice", "alias i2 = i"]),
        (SETS + "leader t { minimize g: 1; } follower f(j) { var y; minimize h: y; }", ["follower's index 'j'"]),
        (toy("var x; minimize g: x;", "var y; minimize f: y; p: y >= 0 complements x >= 0;"), ["only in the leader"]),
        (toy("var x; minimize g: x;", "var y <= x; minimize f: y;"), ["Write it as a constraint"]),
    ],
)
def test_message_gives_place_cause_and_mend(text, words):
    assert_refused(text, words)


def test_several_name_errors_in_one_run():
    assert error_of(leader("minimize g: aa + bb; k: x(i) <= 1;")).count("error:") == 3
