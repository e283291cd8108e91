"""What a result was made from, for the HTML page: its files and its settings."""

from collections import defaultdict
from collections.abc import Iterator

from bilevel_dsl.instance.flat import FlatInstance
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.problem.bilevel import LEADER
from bilevel_dsl.problem.printable import printable
from bilevel_dsl.problem.result import Settings
from bilevel_dsl.report.numbers import short

Fact = tuple[str, str]  # a heading and its text


def model_file(instance: Instance | FlatInstance) -> str:
    """The path of the model as it was given."""
    span = instance.model.span if isinstance(instance, Instance) else instance.problem.objective_names.span(LEADER)
    return printable(span.source.name) if span else "<model>"


def data_files(instance: Instance | FlatInstance) -> dict[str, list[str]]:
    """Each file or sheet that the data came from, with the names that it gave. A file's data may be replaced later."""
    if isinstance(instance, FlatInstance):
        spans = (family.span for family in instance.problem.follower_names)
        return {printable(span.source.name): ["the follower's part"] for span in spans if span}
    names: dict[str, list[str]] = defaultdict(list)
    for name, table in instance.dataset.tables.items():
        span = table.locate(0, None) if len(table.values) else None
        if name not in instance.dataset.overrides and span is not None:
            source = printable(span.source.name)
            # A Python object has no place of its own, and takes that of its declaration.
            names["Python objects" if source == model_file(instance) else source].append(name)
    return names


def facts(instance: Instance | FlatInstance | None, settings: Settings | None) -> list[Fact]:
    """The settings that the solve ran with. Those that only some methods take are stated if they were given."""
    found: list[Fact] = []
    if isinstance(instance, Instance):
        found += [("--set", f"{name}={_value(value)}") for name, value in instance.dataset.overrides.items()]
    if settings is not None:
        found += _flags(settings)
    return [(heading, printable(text)) for heading, text in found]


def _flags(settings: Settings) -> Iterator[Fact]:
    options = settings.options
    yield "--method", options.method
    yield "--solver", options.solver
    yield "--stance", settings.stance or "as in the model"
    yield "--time-limit", "none" if options.time_limit is None else f"{short(options.time_limit)} s"
    yield "--gap", _value(options.gap)
    yield "--threads", str(options.threads or "all")
    yield "--seed", str(options.seed)
    if settings.start:
        yield "--start", settings.start
    if options.complementarity != "auto":
        yield "--complementarity", options.complementarity
    if options.big_m is not None:
        yield "--big-m", _value(options.big_m)
    by_name = {"--big-m": options.row_big_m, "--option": options.settings, "--solver-option": options.solver_options}
    for flag, values in by_name.items():
        yield from ((flag, f"{name}={_value(value)}") for name, value in values.items())


def _value(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
