"""The one table of methods. docs/methods.md says what each option means."""

from bilevel_dsl.analysis import requirements as needs
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.presolve.parts import several_parts
from bilevel_dsl.problem.errors import ModelError, choose
from bilevel_dsl.problem.options import Options
from bilevel_dsl.reformulate.high_point import bounded_factors
from bilevel_dsl.solve.method import Method, Number, Word

ENDLESS = 10**12  # work that outlasts any solve

_ROW_BIG_M = ("--big-m ROW=VALUE",)
_BIG_M = ("--big-m", *_ROW_BIG_M)
_ENCODING = ("--complementarity", *_BIG_M)
_VERTICES = {"iterations": Number(100), "mu": Number(1.0, 1e-9)}
_PADM = {"weight": Number(0.01, 1e-12), "iterations": Number(300)}
_RUNS = {"runs": Number(2, most=10_000)}
_EVOLUTION = {
    "runs": Number(40, most=10_000),
    "population": Number(100, 2, 100_000),
    "generations": Number(150),
    "tournaments": Number(5, most=1000),
    "rho": Number(0.5, 0, 1),
    "sigma": Number(1 / 3, 0, 0.5),
}
_VND = {"iterations": Number(500), "price_iterations": Number(20), "improvements": Number(3)}
_GENETIC = {"iterations": Number(300), "price_iterations": Number(40), "population": Number(10, 2, 10_000)}
_VNS = {"iterations": Number(500), "price_iterations": Number(20), "k": Number(3, most=1000), "stall": Number(10)}

_RELAXATION = {"work": Number(10_000), "nodes": Number(1000)}
_DESCENT = {"evaluations": Number(60), "work": Number(1500)}
_BENDERS = {"subproblem": Word(("auto", "value-function", "strong-duality"))}
_LAGRANGIAN: dict[str, Number | Word] = {"iterations": Number(100), "norm": Word(("max", "sum"))}
_PRICED = (needs.priced_location,)

METHODS = {
    method.name: method
    for method in (
        Method("auto", "solve.routes", flags=_ENCODING, exact=True),
        Method("kkt", "methods.single_level.reformulated:run_kkt", needs.HAS_KKT, flags=_ENCODING, exact=True),
        Method(
            "strong-duality",
            "methods.single_level.reformulated:run_strong_duality",
            needs.DUALISABLE,
            flags=_BIG_M,
            exact=True,
        ),
        Method("dual-shaving", "methods.single_level.dual_shaving", needs.SHAVABLE, exact=True),
        Method("benders", "methods.decomposition.benders", needs.DECOMPOSABLE, _BENDERS, flags=_BIG_M, exact=True),
        Method("lagrangian", "methods.decomposition.lagrangian", needs.DECOMPOSABLE, _LAGRANGIAN, flags=_BIG_M),
        Method("branch-and-cut", "methods.branch_and_cut.tree", needs.LISTABLE, exact=True),
        Method("enumeration", "methods.enumeration", (*needs.LISTABLE, needs.few_decisions), exact=True),
        Method("joined-dual", "methods.interdiction.joined", needs.JOINABLE, flags=_ROW_BIG_M, exact=True),
        Method("covering", "methods.interdiction.covering", needs.COVERABLE, exact=True),
        Method("support", "methods.interdiction.support", needs.RESTRICTED, exact=True),
        Method(
            "knapsack-interdiction",
            "methods.interdiction.knapsack",
            (needs.knapsack_interdiction, *needs.LISTABLE),
            exact=True,
        ),
        Method("choice", "methods.location.choice", (needs.choice_followers,), {"milp": Number(0, 0, 1)}, exact=True),
        Method("paths", "methods.prices.paths", needs.TOLLS, exact=True),
        Method("answer-cuts", "methods.prices.answer_cuts", needs.PRICED_ANSWERS, exact=True),
        Method("segments", "methods.prices.segments", needs.DEMANDS, exact=True),
        # These two run from the table in nonlinear/routes.py, where they also have the requirements for such models.
        Method("bounding", "", (needs.no_finite_method,), exact=True),
        Method("outer-approximation", "", (needs.nonlinear_model,), exact=True),
        Method("parts", "solve.parts", (several_parts,), exact=True),
        Method("relaxation", "methods.relaxation", (bounded_factors,), _RELAXATION),
        Method("revenue-bound", "methods.prices.revenue_bound", needs.REVENUE),
        Method("primal-search", "methods.primal.portfolio", (), {"work": Number(5000, most=ENDLESS)}),
        Method("local-search", "methods.heuristics.local_search", needs.LISTABLE, _DESCENT),
        Method("epia", "methods.heuristics.vertices:run_epia", needs.FIXED_DUALS, _VERTICES),
        Method("fgpa", "methods.heuristics.vertices:run_fgpa", needs.FIXED_DUALS, _VERTICES),
        Method("hyba", "methods.heuristics.vertices:run_hyba", needs.FIXED_DUALS, _VERTICES),
        Method("padm", "methods.heuristics.padm", needs.CONTINUOUS_LINEAR, _PADM),
        Method("evolutionary", "methods.location.evolutionary", needs.BINARY_DECISIONS, _EVOLUTION),
        Method("ls-vnd", "methods.location.hybrids:run_vnd", _PRICED, _RUNS | _VND),
        Method("ls-gen", "methods.location.hybrids:run_genetic", _PRICED, _RUNS | _GENETIC),
        Method("vns", "methods.location.vns", _PRICED, _RUNS | _VNS),
    )
}


def fitting(structure: Structure) -> list[str]:
    """The names of the methods that the problem meets the requirements of."""
    return [name for name, method in METHODS.items() if name != "auto" and method.obstacle(structure) is None]


def require_fit(method: Method, structure: Structure) -> None:
    if obstacle := method.obstacle(structure):
        others = fitting(structure)
        advice = f"Methods that fit: {', '.join(others)}." if others else "No method fits it as it stands."
        message = f"--method {method.name} does not fit this model: {obstacle.message}"
        raise ModelError(message, obstacle.span, f"{obstacle.mend} {advice}".strip())


def chosen_method(options: Options) -> Method:
    """The method, once the flags are known to mean something to it."""
    choose("method", options.method, METHODS)
    method = METHODS[options.method]
    method.read_settings(options.settings)
    for flag in options.encoding_flags:
        if flag not in method.flags:
            users = ", ".join(other.name for other in METHODS.values() if flag in other.flags)
            raise ModelError(f"--method {method.name} has no use for {flag}", mend=f"Leave it out, or use: {users}.")
    return method
