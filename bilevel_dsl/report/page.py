"""A result as one HTML page that needs no network."""

from functools import partial
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from bilevel_dsl.export.files import write_file
from bilevel_dsl.export.templates import render
from bilevel_dsl.export.typeset.mathematics import Line, Typesetter
from bilevel_dsl.export.typeset.mathml import MathMl
from bilevel_dsl.instance.flat import FlatInstance
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.lowering.lowered import Lowered
from bilevel_dsl.problem.printable import printable, printable_lines
from bilevel_dsl.problem.result import Result, percent
from bilevel_dsl.report import inputs
from bilevel_dsl.report.binding import Constraints, constraints
from bilevel_dsl.report.course import course_of
from bilevel_dsl.report.decisions import OBJECTIVE_DIGITS, decisions
from bilevel_dsl.report.figures import RELAXATION_SECONDS, PageFigures, page_figures
from bilevel_dsl.report.heat import SHADES, colour_of
from bilevel_dsl.report.legend import legend
from bilevel_dsl.report.numbers import short
from bilevel_dsl.report.summary import MEANINGS

_MODEL_LINES = 400  # keeps the page of a long model small enough for a browser


class _MarkedLine(NamedTuple):
    """A line of the model for the template. `MathMl` has escaped the user's text, so only the name is escaped there."""

    name: str
    lead: Markup
    parts: list[Markup]
    quantifier: Markup


class Page:
    """All of the page but the relaxation, whose solve can then take what time is left.

    `instance` is None if the solve was stopped before the model was read.
    """

    def __init__(self, instance: Instance | FlatInstance | None, result: Result) -> None:
        lowered = _lowered(instance, result)
        model_file = inputs.model_file(instance) if instance else ""
        indexed = instance if isinstance(instance, Instance) else None
        lines = Typesetter(indexed.model, MathMl()).lines() if indexed else []
        self._values: dict[str, Any] = {
            "title": PurePath(model_file).name or "model",
            "result": result,
            "meaning": MEANINGS[result.status],
            "notes": list(map(printable_lines, result.notes)),
            "has_followers": bool(result._problem and result._problem.follower_count),
            "sections": decisions(result),
            "constraints": _constraints(result, lowered),
            "course": course_of(result),
            "mathematics": [_marked(line) for line in lines[:_MODEL_LINES]],
            "more_lines": max(0, len(lines) - _MODEL_LINES),
            "legend": legend(indexed, lowered.grounded.store if lowered else None) if indexed else [],
            "model_file": model_file,
            "data_files": inputs.data_files(instance) if instance else {},
            "facts": inputs.facts(instance, result._settings),
        }

    def write(self, path: Path, figures: PageFigures) -> None:
        text = render(
            "report.html.j2",
            figures=figures,
            colours={shade: colour_of(shade) for shade in range(-SHADES, SHADES + 1) if shade},
            figure=partial(short, digits=OBJECTIVE_DIGITS),
            percent=percent,
            **self._values,
        )
        write_file(path, text)


def save_report(instance: Instance | FlatInstance, result: Result, path: Path) -> None:
    Page(instance, result).write(path, page_figures(result, RELAXATION_SECONDS))


def _lowered(instance: Instance | FlatInstance | None, result: Result) -> Lowered | None:
    """The model as it was grounded for this result; None if the solve did not get that far, or read matrices."""
    if not isinstance(instance, Instance) or result._problem is None:
        return None
    return instance.lowered(result._settings.stance if result._settings else None)


def _constraints(result: Result, lowered: Lowered | None) -> Constraints | None:
    """A helper that stands for abs(x) may lie above it, and make its row look binding. So it gets its true value."""
    problem, point = result._problem, result._point
    if problem is None or point is None:
        return None
    if lowered is not None and lowered.problem.width == problem.width:
        exact = lowered.with_helpers(point)
        point = np.where(np.isnan(exact), point, exact)
    return constraints(problem, point, result._marginals)


def _marked(line: Line) -> _MarkedLine:
    lead, quantifier, *parts = (Markup(printable(part)) for part in (line.lead, line.quantifier, *line.parts))
    return _MarkedLine(name=line.name, lead=lead, parts=parts, quantifier=quantifier)
