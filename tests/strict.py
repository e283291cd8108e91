"""A fallback or a refuted bound fails a test, unless the test is marked `fallback`."""

import pytest


@pytest.fixture(autouse=True)
def strict_mode(request, monkeypatch):
    monkeypatch.setenv("BLDSL_STRICT", "" if request.node.get_closest_marker("fallback") else "1")
