"""A built wheel, unpacked and used from an empty folder as an installed package would be."""

import os
import shlex
import subprocess
import sys
import zipfile

import pytest
from helpers import MODELS, ROOT
from test_docs import BLOCK, squeezed


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


@pytest.fixture
def python(site, tmp_path):
    def run(*words, stderr=None):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(
            [sys.executable, *words], cwd=tmp_path, env=environment, text=True, stderr=stderr
        )

    return run


def test_the_tutorial_works_from_a_built_wheel_in_an_empty_folder(python, site, tmp_path):
    assert python("-c", "import bilevel_dsl; print(bilevel_dsl.__file__)").startswith(str(site))
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    printed = ""
    for language, title, output, body in BLOCK.findall(text[: text.index("## Ask what if")]):
        if title:
            (tmp_path / title).write_text(body, encoding="utf-8")
        elif output:
            assert squeezed(body) in squeezed(printed), printed
        elif language == "python":
            python("-c", body)
        else:
            commands = (shlex.split(line)[1:] for line in body.splitlines())
            printed = "".join(python("-m", "bilevel_dsl", *words, stderr=subprocess.STDOUT) for words in commands)
            assert "warning" not in printed
    for report in ("answer.html", "market.html"):
        assert "<math" in (tmp_path / report).read_text(encoding="utf-8")


def test_the_quantile_bounds_are_those_that_the_manual_shows(python):
    python("-m", "bilevel_dsl", "examples", "quantile")
    shown = python("quantile_bounds.py", "quantile.json")
    assert "local search: " in shown
    assert "CP: " in shown
    assert shown in (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
    assert "3x30x2" in python("quantile_tables.py", "--tables", "2", "--sizes", "3x30x2", "--instances", "1")


def test_the_generators_and_converters_come_with_their_models(python, tmp_path):
    python("-m", "bilevel_dsl", "examples", "pricing")
    assert python("generators.py", "market", "5", "4", "--seed", "1") == (MODELS / "market.json").read_text()
    (tmp_path / "library.txt").write_text("1 2 1\n3 4\n9 8\n")
    assert '"budget": [9.0, 8.0]' in python("convert.py", "sobolev", "library.txt")
