import json
import re

import pytest
from helpers import MODELS, ROOT
from pygments.lexers import get_lexer_for_filename
from pygments.token import Error, Keyword

from bilevel_dsl.language import ast


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.bl")), ids=lambda path: path.stem)
def test_pygments_finds_the_lexer_and_knows_every_token(path):
    tokens = list(get_lexer_for_filename(path.name).get_tokens(path.read_text()))
    assert (Keyword, "leader") in tokens
    assert all(kind is not Error for kind, _ in tokens)


def test_the_textmate_grammar_has_every_word():
    grammar = json.loads((ROOT / "editors" / "vscode" / "bl.tmLanguage.json").read_text())
    patterns = [rule["match"] for rule in grammar["patterns"] if "match" in rule]
    for word in (*ast.RESERVED, *ast.AGGREGATES, *ast.FUNCTIONS):
        assert any((found := re.match(pattern, f"{word}(")) and found[0] == word for pattern in patterns), word
