import re
import shutil
import subprocess
from contextlib import suppress
from xml.etree import ElementTree

import pytest
from helpers import MODELS
from indexed_models import random_indexed_model

import bilevel_dsl as bl
from bilevel_dsl.export.typeset.latex_notation import Latex
from bilevel_dsl.export.typeset.latex_text import ESCAPES, beyond_pdflatex
from bilevel_dsl.export.typeset.mathematics import Typesetter
from bilevel_dsl.export.typeset.mathml import MathMl

HOSTILE = r"""
set i = {"50% & $5_{x}", "a\\b^~#"} "the \\input{sets} & more"; param α(i) = [1, 2e-7] "\\end{list} año";
leader t { var x_1(i) >= 0, <= 1 "100%"; minimize g: sum(i, α(i) * x_1(i)) + x_1("50% & $5_{x}")^2; }
"""
LONG = " + ".join(f"{count} * surcharge(warehouse) * longest_distance" for count in range(2, 6))
# Each shape that has to come apart: brackets, a fraction, cases, a power, a root, a sum's limits and a quantifier.
WORDY = f"""
set warehouse = {{north, south}}; param surcharge(warehouse) = 1; param longest_distance = 3;
param blend(warehouse) = if {LONG} > 1 then sqrt({LONG}) else ({LONG}) / ({LONG});
leader planner {{
  var level(warehouse) >= 0, <= {LONG};
  minimize total: sum(warehouse where {LONG} > 2, ({LONG}) * blend(warehouse) * level(warehouse));
  enough(warehouse where {LONG} > 3): (level(warehouse) + {LONG}) / 7 >= abs({LONG}) - ({LONG})^2;
}}"""
CYRILLIC = 'leader t { var цена >= 1 "не ниже ≥ 1"; minimize g: цена; }'
STAGES = ("original", "dual", "kkt", "strong-duality", "joined-dual", "milp")


def needs(engine):
    return pytest.mark.skipif(not shutil.which(engine), reason=f"needs {engine}")


def compiled(engine, body, folder, preamble=""):
    (folder / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath,amssymb}}{preamble}\begin{{document}}{body}\end{{document}}",
        encoding="utf-8",
    )
    command = [engine, "-halt-on-error", "all.tex"]
    return subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL, errors="replace")


def test_market_reads_as_in_the_paper_and_needs_no_data():
    model = bl.loads((MODELS / "market.bl").read_text())
    dual, kkt = model.emit("latex", stage="dual"), model.emit("latex", stage="kkt")
    assert r"\sum_{i \in I} z_{i} \cdot \mathit{supply\_dual}_{i}" in dual
    assert r"\ge \mathit{price}_{i} - \mathit{cost}_{i, j}" in dual
    assert r"\forall i \in I,\; j \in J" in dual
    assert r"\mathit{supply\_dual}_{i} \cdot \left( z_{i} - \sum_{j \in J}" in kkt
    assert model._repr_latex_().startswith("$$\n\\begin{aligned}")


def test_users_text_is_escaped():
    text = bl.loads(HOSTILE).emit("latex")
    assert r"\text{50\% \& \$5\_\{x\}}" in text
    assert r"\input" not in text
    assert text.count(r"\end{list}") == 1


@needs("pdflatex")
def test_every_stage_of_every_model_compiles_and_stays_on_the_page(tmp_path):
    models = [*map(bl.load, MODELS.glob("*.bl")), *map(bl.loads, (HOSTILE, WORDY, random_indexed_model(1)))]
    parts = [model.emit("latex") for model in models]
    for model in models:
        for stage in STAGES[1:]:
            with suppress(bl.ModelError):  # not every model has every stage
                parts.append(model.emit("latex", stage=stage))
    assert len(parts) > 3 * len(models)
    done = compiled("pdflatex", "\n".join(parts), tmp_path)
    assert done.returncode == 0, done.stdout[-1500:]
    assert re.findall(r"Overfull .hbox.*", done.stdout) == []


def test_breaking_a_line_keeps_its_symbols_in_order():
    typesetter = Typesetter(bl.loads(WORDY)._instance.model, Latex())
    symbols = re.compile(r"\\mathit\{.*?\}|\\sum|\\cdot|\\[lg]e\b|[-+]|\d+")
    for line in typesetter.whole_lines():
        parts = typesetter.ruler.broken(line.parts[0], 290)
        assert len(parts) > 1
        assert symbols.findall(" ".join(parts)) == symbols.findall(line.parts[0])


def test_each_part_of_a_broken_line_is_whole_mathml():
    lines = Typesetter(bl.loads(WORDY)._instance.model, MathMl()).lines()
    fences = [element.text for line in lines for part in line.parts for element in ElementTree.fromstring(part).iter()]
    assert all(len(line.parts) > 1 for line in lines)
    assert fences.count("(") == fences.count(")") > 0


def test_quantifiers_have_a_column_where_it_fits():
    assert r"&& \forall j \in J" in bl.load(MODELS / "bfndl.bl").emit("latex")


@needs("pdflatex")
def test_pdflatex_sets_every_character_for_which_no_other_engine_is_named(tmp_path):
    plain = [letter for letter in map(chr, range(0xA1, 0x3000)) if not beyond_pdflatex(letter)]
    words = " ".join([*plain, *(symbol for symbol in ESCAPES if not symbol.isascii())])
    text = bl.loads(f'leader t {{ var año >= 0 "{words} e\u0301"; minimize g: año; }}').emit("latex")
    assert {"≥", "é", "ł", "€", "²"} <= set(words)
    assert "xelatex" not in text
    done = compiled("pdflatex", text, tmp_path)
    assert done.returncode == 0, done.stdout[-1500:]
    assert "Missing character" not in (tmp_path / "all.log").read_text(errors="replace")


def test_other_letters_name_their_engine():
    assert "% This needs xelatex or lualatex, not pdflatex, and a font that has these characters: ц е н а и ж" in (
        bl.loads(CYRILLIC).emit("latex")
    )


@needs("xelatex")
def test_a_font_without_the_letters_is_an_error_and_not_a_gap(tmp_path):
    done = compiled("xelatex", bl.loads(CYRILLIC).emit("latex"), tmp_path)
    assert done.returncode != 0
    assert "Missing character" in done.stdout
