"""A model as LaTeX: an `align` environment with a legend of its symbols, or a display for a notebook."""

import math
from collections.abc import Iterator
from itertools import chain

from bilevel_dsl.export.templates import render
from bilevel_dsl.export.typeset.expressions import Expressions
from bilevel_dsl.export.typeset.latex_notation import Latex
from bilevel_dsl.export.typeset.latex_rows import aligned_rows
from bilevel_dsl.export.typeset.latex_text import beyond_pdflatex, escape
from bilevel_dsl.export.typeset.mathematics import Typesetter
from bilevel_dsl.export.typeset.ruler import Ruler
from bilevel_dsl.language import ast
from bilevel_dsl.language.printer import number_text
from bilevel_dsl.language.walk import declaration_expressions, mentions, player_expressions

_BIG_M = "proved big-M"  # the description that `symbolic/milp.py` gives its constants
# Widths are in points.
_PAGE_WIDTH = 345.0  # of the text in LaTeX's class `article`, which is narrower than most journals' single column
_NUMBER_WIDTH = 28.0  # of an equation's number, with the space before it
_MEANING_WIDTH = 230.0  # of what stands beside a symbol in the legend
_NOTEBOOK_WIDTH = 560.0
_LISTED_CHARACTERS = 12


def write_latex(model: ast.Model, stage: str) -> tuple[str, list[str]]:
    """The model for a paper, and remarks for the user. `stage` is only named in a comment."""
    rows = _rows(model, _PAGE_WIDTH - _NUMBER_WIDTH, numbered=True)
    legend = list(_legend(model))
    remarks = _engine_remarks("".join(chain(rows, *legend)))
    return render("model.tex.j2", stage=stage, remarks=remarks, rows=rows, legend=legend), remarks


def notebook_latex(model: ast.Model) -> str:
    rows = _rows(model, _NOTEBOOK_WIDTH, numbered=False)
    return "$$\n\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}\n$$"


def _rows(model: ast.Model, width: float, *, numbered: bool) -> list[str]:
    typesetter = Typesetter(model, Latex())
    return list(aligned_rows(typesetter.whole_lines(), typesetter.ruler, width, numbered=numbered))


def _engine_remarks(latex: str) -> list[str]:
    foreign = beyond_pdflatex(latex)
    if not foreign:
        return []
    listed = " ".join(foreign[:_LISTED_CHARACTERS]) + (" ..." if len(foreign) > _LISTED_CHARACTERS else "")
    return [
        f"This needs xelatex or lualatex, not pdflatex, and a font that has these characters: {listed}",
        "Add \\usepackage{fontspec} and \\setmainfont{NAME}. CMU Serif has Latin, Greek and Cyrillic letters.",
    ]


def _legend(model: ast.Model) -> Iterator[tuple[str, str]]:
    """Each symbol that is used and has a description or a formula, with its meaning."""
    ruler = Ruler(Latex())
    expressions = Expressions(model, ruler)
    used = _used_symbols(model)
    for node in model.symbols.values():
        if isinstance(node, ast.Alias) or node.name not in used:
            continue
        meaning = [words for words in (escape(node.description), _definition(node, expressions, ruler)) if words]
        if not meaning:
            continue
        if isinstance(node, ast.Set) and not node.domain.indices:
            symbol = expressions.set_name(node.name)
        else:
            symbol = expressions.show(ast.Ref(node.name, node.domain.indices))
        yield symbol, ", ".join(meaning)


def _used_symbols(model: ast.Model) -> set[str]:
    """What the players and the declarations name, and the sets that those are indexed by."""
    parts = [part for player in model.players for part in player_expressions(player)]
    parts += [part for node in model.symbols.values() for part in declaration_expressions(node)]
    named = mentions(parts)
    used = set(named)
    for node in model.symbols.values():
        if node.name in named and not isinstance(node, ast.Alias):
            used.update(map(model.root, node.domain.names))
    return used


def _definition(node: ast.Set | ast.Param | ast.Var, expressions: Expressions, ruler: Ruler) -> str:
    """A formula in words. Listed data is not shown, but a table of big-M values is given by its range."""
    if isinstance(node, ast.Var):
        return ""
    content = node.members if isinstance(node, ast.Set) else node.definition
    if isinstance(content, ast.Values) and node.description == _BIG_M:
        numbers = [part.value for part in declaration_expressions(node) if isinstance(part, ast.Number)]
        finite = [value for value in numbers if math.isfinite(value)]
        return f"from {number_text(min(finite))} to {number_text(max(finite))}" if finite else ""
    if content is None or isinstance(content, ast.Values | ast.Listing | ast.Range):
        return ""
    lead = "if" if isinstance(node, ast.Set) else "equal to"
    parts = ruler.broken(expressions.show(content), _MEANING_WIDTH)
    return f"{lead} $\\displaystyle " + "$ $\\displaystyle {} ".join(parts) + "$"
