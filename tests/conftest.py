import os

import pytest

from bilevel_dsl.problem.compiled.kernel import Kernel

# An unforeseen exception must fail a test, not end as a note in its result.
os.environ["BLDSL_DEBUG"] = "1"


@pytest.fixture
def compiled_kernels(monkeypatch):
    """For a test of a compiled search. Without this a small model is interpreted, or takes another route."""
    monkeypatch.setattr("bilevel_dsl.methods.location.choice.begins_without_kernels", lambda search, location: False)
    monkeypatch.setattr(Kernel, "__call__", lambda kernel, *arguments: kernel.compiled(*arguments))
