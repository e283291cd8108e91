import pytest
from helpers import MODELS, ROOT, run_script

import bilevel_dsl as bl


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.bl")), ids=lambda path: path.stem)
def test_bundled_models_solve(path):
    assert bl.load(path).solve(time_limit=100).status == "optimal"


@pytest.mark.parametrize(
    ("script", "words", "expected"),
    [
        ("quick_start.py", [], "verified again: True"),
        ("own_data.py", [], "land 100: optimal, quota 100"),
        ("generators.py", ["market", 5, 4, "--seed", 1], (MODELS / "market.json").read_text()),
    ],
    ids=lambda value: value if str(value).endswith(".py") else "",
)
def test_scripts_run(script, words, expected):
    assert expected in run_script(ROOT / "examples" / script, *words)
