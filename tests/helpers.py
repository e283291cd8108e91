import math
import subprocess
import sys
from pathlib import Path

import pytest

import bilevel_dsl as bl

ROOT = Path(__file__).resolve().parent.parent
MODELS = ROOT / "models"


def close(value):
    return pytest.approx(value, rel=3e-6, abs=1e-5)


def assert_optimum(result, value):
    if value == math.inf:
        assert result.status == "infeasible", result
    else:
        assert (result.status, result.objective) == ("optimal", close(value)), result


def error_of(text, data=None, **solving):
    with pytest.raises(bl.ModelError) as caught:
        bl.loads(text, data).solve(**solving)
    return str(caught.value)


def value_of(expression, declarations="", data=None):
    """A constant expression, evaluated through a whole solve."""
    return bl.loads(f"{declarations} leader top {{ minimize goal: {expression}; }}", data).solve().objective


def problem_of(text, data=None):
    return bl.loads(text, data)._problem


def bldsl(*words, cwd=None):
    command = [sys.executable, "-m", "bilevel_dsl", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=120)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_script(path, *words):
    done = subprocess.run([sys.executable, path, *map(str, words)], capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    return done.stdout


def toy(leader, follower, stance=""):
    return f"leader top {{ {leader} }}\n{stance} follower low {{ {follower} }}"


# No bound on y, so no big-M on its slack; the optimum is 102 at x = 2.
UNPROVED = toy("var x >= 0, <= 2; maximize g: x + y;", "var y >= 0; minimize f: y; link: 100 * x - y <= 100;")
# The follower's rows are no network in any units, and too many to list their bases, so no dual has a proved bound.
BLENDING = """set i = 1..12; set k = 1..12; param share(i,k) = 1 + mod(val(i) * val(k) + val(i), 7);
leader top { var x(i) binary; minimize g: sum(i, (9 + val(i)) * x(i) + mod(5 * val(i), 7) * y(i)); }
follower mixer { var y(i) >= 0; minimize f: sum(i, (3 + mod(val(i), 4)) * y(i));
  need(k): sum(i, share(i,k) * y(i)) >= 20; open(i): y(i) <= 3 * x(i); }"""


def lowered_wrongly(text, right, wrong):
    """The model of this text, whose lowering is that of the text with `wrong` in the place of `right`."""
    assert right in text
    model = bl.loads(text)
    model._instance._lower = bl.loads(text.replace(right, wrong))._instance._lower
    return model
