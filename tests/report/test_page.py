import html
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import MODELS, close

import bilevel_dsl as bl
from bilevel_dsl.problem.errors import SolverError
from bilevel_dsl.report.figures import page_figures
from bilevel_dsl.report.page import Page

# The follower takes y = x / 4, which leaves the leader half of the 3 that it would have with y = 0.
TEXT = """set i = {"<script>alert(1)</script>", b} "<b>sites</b>";
leader top { var x(i) >= 0, <= ord(i) "<img src=x>"; maximize goal: sum(i, x(i) - 2 * y(i)); }
follower low { var y(i) >= 0; maximize aim: sum(i, y(i)); cap(i): 4 * y(i) <= x(i); }"""


def page_of(model, tmp_path):
    model.save(model.solve(), tmp_path / "out.html")
    return (tmp_path / "out.html").read_text(encoding="utf-8")


def test_the_page_is_offline_and_escapes_users_text(tmp_path):
    page = page_of(bl.loads(TEXT), tmp_path)
    assert not re.search(r"<script|<img|<b>sites|<link|url\(", page)
    assert all(part in page for part in ("&lt;script&gt;", "<math", "<svg"))


def test_the_page_compares_the_objective_with_the_high_point_relaxation(tmp_path):
    page = page_of(bl.loads(TEXT), tmp_path)
    assert "its objective would be <b>3</b>" in page
    assert "costs it <b>1.5</b>, or 50.00% of that" in page


def test_without_time_the_relaxation_is_left_out():
    figures = page_figures(bl.loads(TEXT).solve(), seconds=0)
    assert (figures.relaxation, figures.loss, figures.violation) == (None, None, close(0))


def test_a_page_without_a_point(tmp_path):
    assert "the rows conflict" in page_of(bl.load(MODELS / "bfndl.bl", set={"max_sites": 0}), tmp_path)


def text_of(page):
    """What a reader sees, with each tag as a space."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.partition("<body>")[2])).split())


FARM = """set f "fields"; set c = {wheat, rye}; param area(f) "hectares"; param water; param price(c) = [3, 2];
leader state { var quota >= 0, <= water; maximize rent: quota; calm: abs(quota - 9) <= 50 "stay near the plan"; }
follower farm { var y(f,c) >= 0 "sown"; maximize income: sum((f,c), price(c) * y(f,c));
  land(f): 1000 * sum(c, y(f,c)) <= 1000 * area(f); thirst: sum(f, 2 * y(f,"wheat") + y(f,"rye")) <= quota;
  least(f): 1 <= y(f,"rye") <= 90; }"""


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("farm")
    (folder / "fields.csv").write_text("f,area\nnorth,4\nsouth,6.5\n")
    model = bl.loads(FARM, [folder / "fields.csv", {"water": 1}], set={"water": 30})
    return model, model.solve(), folder


def test_the_page_leads_with_the_decisions_and_counts_the_rows(farm):
    model, _, folder = farm
    text = text_of(page_of(model, folder))
    headings = ["Decisions", "independence", "Constraints", "Bounds over", "Model", "Symbols", "Files and settings"]
    assert sorted(headings, key=text.index) == headings
    assert r"y(f,c) sown f \ c wheat rye north 3.0 1.0 south 5.5 1.0 2 × 2: 4 values, 4 not zero." in text
    assert "state calm 1 0 stay near the plan farm land(f) 2 2 2 farm thirst 1 0 0 farm least(f) 2 2 2" in text
    assert "land(f) f limit marginal north ≤ 4,000 0.003 south ≤ 6,500 0.003 2 of 2 rows." in text
    assert "least(f) f limit marginal north ≥ 1 −1 south ≥ 1 −1" in text


def test_the_page_names_its_symbols_files_and_settings(farm):
    model, result, folder = farm
    again = model.solve("kkt", time_limit=60, seed=7, start=result, solver_options={"presolve": "off"})
    model.save(again, folder / "out.html")
    text = text_of((folder / "out.html").read_text(encoding="utf-8"))
    for words in (
        "set fields 2 members: north, south",
        "area f parameter hectares 2 values, from 4 to 6.5",
        "water parameter 30",
        "continuous variable sown chosen by farm",
        "fields.csv gives area --set water=30 --method kkt",
        "--time-limit 60 s",
        "--seed 7 --start a point given in Python --solver-option presolve=off",
    ):
        assert words in text


def test_a_page_without_marginals_still_lists_the_binding_rows(farm):
    model, result, folder = farm
    model.save(replace(result, _marginals=None), folder / "out.html")
    assert "f limit north ≤ 4,000 south ≤ 6,500" in text_of((folder / "out.html").read_text(encoding="utf-8"))


def test_a_helper_with_slack_does_not_make_a_row_bind(farm):
    model, result, folder = farm
    slack = replace(result, _point=np.where(result._problem.column_names.helpers, 50.0, result._point))
    model.save(slack, folder / "out.html")
    assert "state calm 1 0" in text_of((folder / "out.html").read_text(encoding="utf-8"))


def test_a_relaxation_that_no_solver_takes_does_not_cost_the_page(tmp_path, monkeypatch):
    def refuse(*_):
        raise SolverError("the licence ran out")

    monkeypatch.setattr("bilevel_dsl.report.figures.relaxation", refuse)
    assert "is not known: the licence ran out." in page_of(bl.loads(TEXT), tmp_path)


def test_the_page_of_an_mps_file(tmp_path):
    bl.load(MODELS / "moore_bard.bl").emit("mibs", tmp_path / "m.mps")
    text = text_of(page_of(bl.load(tmp_path / "m.mps"), tmp_path))
    assert re.search("Leader upper .* name value x 2 .* Follower lower .* name value y 2 ", text)
    assert "m.aux gives the follower's part" in text


def test_the_page_of_a_solve_that_was_stopped_before_it_read_the_model(tmp_path):
    result = bl.Result("unknown", None, None, None, "auto", "auto", 0.1)
    Page(None, result).write(tmp_path / "out.html", page_figures(result, seconds=1))
    assert "unknown no point and no proof" in text_of((tmp_path / "out.html").read_text(encoding="utf-8"))


def test_control_characters_are_spelled_out(tmp_path):
    page = page_of(bl.loads(TEXT.replace("alert(1)", r"\u{1b}\u{202e}").replace("src", r"\u{7}")), tmp_path)
    assert r"\u{1b}\u{202e}" in page
    assert not set(page) & set("\x07\x1b\u202e")
