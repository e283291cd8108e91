import os
import subprocess
import sys
import zipfile

from helpers import ROOT


def test_a_built_wheel_works_in_an_empty_folder(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (empty := tmp_path / "empty").mkdir()

    def python(*words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output([sys.executable, *words], cwd=empty, env=environment, text=True)

    assert python("-c", "import bilevel_dsl; print(bilevel_dsl.__file__)").startswith(str(tmp_path))
    python("-m", "bilevel_dsl", "examples", "bfndl")
    assert "optimal" in python("-m", "bilevel_dsl", "solve", "bfndl.bl", "--method", "benders", "--report", "out.html")
    assert "<math" in (empty / "out.html").read_text(encoding="utf-8")
