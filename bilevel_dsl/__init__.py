"""Leader/follower models: write one as it stands in the paper, and get a verified answer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bilevel_dsl.api import Model, load, loads
    from bilevel_dsl.problem.errors import ModelError
    from bilevel_dsl.problem.result import Result

__version__ = "0.1.0"
__all__ = ["Model", "ModelError", "Result", "load", "loads"]
_HOMES = {"ModelError": "problem.errors", "Result": "problem.result"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `bldsl --help` does not wait for numpy."""
    if name not in __all__:
        raise AttributeError(f"module 'bilevel_dsl' has no attribute '{name}'")
    return getattr(import_module(f"bilevel_dsl.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
