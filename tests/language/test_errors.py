import pytest
from helpers import error_of, toy

SETS = "set i = 1..2; set j = 1..3; param c(i,j) default 1;\n"


def leader(body):
    return f"{SETS}leader top {{ var x(i) >= 0; {body} }}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("param a = 1\nparam b = 2;", [":1:12:", "';' is missing"]),
        ("leader top { var x; minimize g: x;", ["ends too early", "'}'"]),
        ("parm a = 1;", ["Did you mean 'param'"]),
        ("var x;", ["inside a leader or follower"]),
        ("param if = 1;", ["reserved"]),
        ("", ["no leader"]),
        (leader("minimize g: 2 x(1);"), ["operator such as '*'"]),
        (leader("minimize g: x(1); k: x(1) == 2;"), ["Write '='"]),
        (leader("minimize g: x(1); k: x(1) ≤ 2;"), ["Write '<='"]),
        (leader("minimize g: x(1); x(1) <= 2;"), ["not expected"]),
        (leader("minimize g: x(1); k: x(1) < 2;"), ["cannot be strict"]),
        (leader("minimize g: x(1); k: 1 <= x(1) >= 2;"), ["do not form a range"]),
        (leader("minimize g: xx(1);"), [":2:41:", "Did you mean 'x'"]),
        (leader("minimize g: x(i);"), ["nothing binds the index 'i'"]),
        (leader("minimize g: sum(j, x(j));"), ["needs an index over 'i'"]),
        (leader("minimize g: x;"), ["takes 1 indices"]),
        (leader("minimize g: x(north);"), ['quote it: "north"']),
        (leader("minimize g: x(7);"), ["'7' is not a member of 'i'"]),
        (leader("minimize g: sum(i, sum(i, x(i)));"), ["already in use", "alias"]),
        (leader("minimize g: sum(i, i * x(i));"), ["val(i)"]),
        (leader("minimize g: x(1) * x(1) * x(2);"), ["degree 3"]),
        (leader("minimize g: abs(x(1));"), ["'abs' cannot hold variables"]),
        (leader("minimize g: 1 / x(1);"), ["divisor"]),
        (leader("minimize g: sum(i where x(i) > 0, 1);"), ["a condition cannot hold variables"]),
        (leader("minimize g: sum(i, x(i-1));"), ["runs off the end", "for i = 1", "ord(i) > 1"]),
        (leader("minimize g: sum(i, x(i) / (val(i) - 2));"), ["division by zero for i = 2"]),
        (leader("minimize g: inf * x(1);"), ["infinite"]),
        (leader("minimize g: sqrt(-1) * x(1);"), ["has no value"]),
        (leader("minimize g: x(1); k: x(1) >= inf;"), ["would have to be infinite"]),
        (leader("minimize g: x(1); maximize h: x(2);"), ["second objective"]),
        (leader("minimize g: dual(nothing);"), ["not a follower's constraint"]),
        (leader("var c; minimize g: 1;"), ["already declared on line 1"]),
        ("param a = b; param b = a; leader t { minimize g: a; }", ["defined through itself"]),
        ("set i = 1..2; set s(i) = {1}; leader t { var x(s); minimize g: 1; }", ["subset, not an index"]),
        (SETS + "leader t { minimize g: 1; } follower f(j) { var y; minimize h: y; }", ["follower's index 'j'"]),
        (toy("var x; minimize g: x;", "var y; minimize f: y; p: y >= 0 complements x >= 0;"), ["only in the leader"]),
        (toy("var x; minimize g: x;", "var y <= x; minimize f: y;"), ["Write it as a constraint"]),
        (toy("var x; minimize g: x;", "var y; minimize f: y; c: x * y <= 1;"), ["c multiplies variables"]),
        ("set i = 1..1e9; leader t { minimize g: 1; }", ["limit"]),
        ("set i = 1..1e5; alias k = i; leader t { var x(i,k); minimize g: 1; }", ["limit"]),
        (f"leader t {{ minimize g: {'(' * 500}1{')' * 500}; }}", ["limit"]),
        ("set i = {a, b}; param p(i,i) = table\n a b\n a 1\n; leader t { minimize g: 1; }", [":3:2:", "2 columns"]),
    ],
)
def test_message_gives_place_cause_and_mend(text, words):
    message = error_of(text)
    assert message.startswith("<model>:")
    assert all(word in message for word in words), message


def test_several_name_errors_in_one_run():
    assert error_of(leader("minimize g: aa + bb; k: x(i) <= 1;")).count("error:") == 3


def test_several_syntax_errors_in_one_run():
    message = error_of("param a = * 2;\nleader t {\n var x >= ;\n minimize g: x +;\n}")
    assert [line.split(":")[1] for line in message.splitlines() if "error:" in line] == ["1", "3", "4"]
