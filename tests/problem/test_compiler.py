"""The compiler's process and the cache, on a small kernel in a module of its own."""

import importlib
import os
import sys
import time
from functools import cache
from pathlib import Path

import numba
import pytest
from numba.core import caching

from bilevel_dsl.problem.clock import RUNNING_CLOCK, Clock
from bilevel_dsl.problem.compiled import compiler
from bilevel_dsl.problem.compiled.kernel import _forms
from bilevel_dsl.problem.processes import Child
from bilevel_dsl.search.supervise import supervise

# In the compiler's process, importing it takes for as long as the file `busy` is there.
MODULE = """
import os, pathlib, time
import numpy as np
from bilevel_dsl.problem.compiled import kernel

busy = pathlib.Path(__file__).with_name("busy")
while os.getpid() != {parent} and busy.exists():
    with busy.with_name("steps").open("a") as steps:
        steps.write(".")
    time.sleep(0.01)

@kernel
def total(count):
    return np.arange(count).sum()
"""


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    (tmp_path / "adding.py").write_text(MODULE.format(parent=os.getpid()))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    forms = cache(_forms.__wrapped__)
    monkeypatch.setattr(sys.modules[_forms.__module__], "_forms", forms)

    def new():
        sys.modules.pop("adding", None)
        forms.cache_clear()
        return importlib.import_module("adding").total

    yield new
    del sys.modules["adding"]


def wait_for(condition):
    while not condition():
        time.sleep(0.01)


def assert_compiled_elsewhere(total):
    wait_for(lambda: total.is_ready(5))
    assert total(5) == 10
    assert (len(total.compiled.stats.cache_hits), len(total.compiled.stats.cache_misses)) == (1, 0)


def test_a_damaged_file_counts_as_missing_and_is_replaced(new_kernel, tmp_path):
    new_kernel().compiled(5)
    (path,) = tmp_path.rglob("*.kernel")
    whole = path.read_bytes()
    assert new_kernel().is_cached(5)
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]):
        path.write_bytes(damaged)
        assert not new_kernel().is_cached(5)
    assert_compiled_elsewhere(new_kernel())
    assert new_kernel().is_cached(5)


def test_the_code_of_an_edited_module_is_not_used(new_kernel, tmp_path):
    new_kernel().compiled(5)
    source = tmp_path / "adding.py"
    source.write_text(source.read_text().replace(".sum()", ".sum() + 1"))
    assert new_kernel().compiled(5) == 11


def test_a_file_that_cannot_be_written_is_done_without(new_kernel):
    total = new_kernel()
    path = total.compiled._cache.path(compiler.signature_of((5,)))
    path.mkdir()
    path.with_suffix(".lock").mkdir()
    assert_compiled_elsewhere(total)


def test_so_is_a_folder(new_kernel, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert_compiled_elsewhere(new_kernel())


def test_numbas_switch_for_debugging_and_a_path_object_change_nothing(new_kernel, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    monkeypatch.setattr(numba.config, "reload_config", lambda: None)
    monkeypatch.setattr(sys, "path", [*sys.path, Path("elsewhere")])
    assert_compiled_elsewhere(new_kernel())


def test_the_compiler_rests_between_solves_and_goes_on_where_it_was(new_kernel, tmp_path):
    total, steps = new_kernel(), tmp_path / "steps"
    (tmp_path / "busy").touch()

    def rests():
        before = steps.stat().st_size
        time.sleep(0.3)
        return steps.stat().st_size == before

    supervise(lambda: wait_for(lambda: total.is_ready(5) or steps.exists()), Clock())
    first = total._compiler
    assert any(rests() for _ in range(20))

    token = RUNNING_CLOCK.set(Clock(seconds=0))  # as for work that has outlived its solve
    total.is_ready(5)
    RUNNING_CLOCK.reset(token)
    assert rests()

    (tmp_path / "busy").unlink()
    assert_compiled_elsewhere(total)
    assert total._compiler is first
    assert new_kernel().is_cached(5)


def test_a_child_reads_its_messages_from_another_descriptor_than_standard_input(tmp_path, monkeypatch):
    (tmp_path / "echo.py").write_text(
        "import os\n"
        "from bilevel_dsl.problem.processes import Parent\n"
        "def serve():\n"
        "    parent = Parent()\n"
        "    parent.send((parent.inbox.get(), os.path.samestat(os.fstat(0), os.stat(os.devnull))))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    child = Child("echo")
    child.send("hello")
    assert [message for batch in child.batches() for message in batch] == [("hello", True)]
    child.end()
