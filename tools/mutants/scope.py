"""What is mutated, and which tests may notice."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "bilevel_dsl"

SOURCES = [
    # Presolve and lowering.
    "presolve/**/*.py",
    "lowering/**/*.py",
    "symbolic/objective_variables.py",
    # The proved bounds.
    "analysis/bounds/**/*.py",
    # Convexity.
    "problem/curvature.py",
    "analysis/nonlinear/curvature.py",
    "analysis/nonlinear/monotone.py",
    # Verification.
    "response/verify.py",
    "response/tolerances.py",
    "response/optimality.py",
    "response/feasibility.py",
    "response/nonlinear/verify.py",
    "written/**/*.py",
    # The audit's triggers.
    "search/proof.py",
    "search/status.py",
    "search/audit/steps.py",
    "solve/second_opinion*.py",
]

TESTS = [
    "conditions/**/test_*.py",
    "presolve/test_*.py",
    "lowering/test_*.py",
    "analysis/bounds/test_*.py",
    "analysis/nonlinear/test_*.py",
    "problem/test_curvature.py",
    "response/**/test_*.py",
    "written/**/test_*.py",
    "search/test_*.py",
    "solve/test_parts.py",
    "solve/test_judge.py",
    "solve/test_second_opinion*.py",
    "methods/nonlinear/test_bounding.py",
    "truth/test_traps.py",
]


def source_files() -> list[str]:
    """Relative to the package."""
    return sorted({path.relative_to(PACKAGE).as_posix() for glob in SOURCES for path in PACKAGE.glob(glob)})


def test_files() -> list[str]:
    """Relative to the repository."""
    return sorted({path.relative_to(ROOT).as_posix() for glob in TESTS for path in (ROOT / "tests").glob(glob)})
