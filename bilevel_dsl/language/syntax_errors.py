"""Parser failures in the user's terms, several in one run."""

import re
from dataclasses import replace

from lark import Lark, UnexpectedInput

from bilevel_dsl.language.ast import RESERVED
from bilevel_dsl.problem.errors import Diagnostic, Source, suggest

_MOST_ERRORS = 10
_WORDS = {"NAME": "a name", "NUMBER": "a number", "STRING": "quoted text", "LABEL": "a label"}
_HABITS = {
    "==": "Write '=' for equality.",
    "=<": "Write '<='.",
    "=>": "Write '>='.",
    "<>": "Write '!='.",
    "**": "Write '^' for a power.",
    "..": "Write ':' after a constraint's name; '..' is for ranges such as 1..10.",
    "//": "A comment starts with '#'.",
}
_CHARACTERS = {
    **dict.fromkeys("'“”‘’", 'Write text between straight double quotes: "like this".'),
    **dict.fromkeys("−–—", "Write a plain '-'."),
    '"': "Close the quotes on the same line.",
    "≤": "Write '<='.",
    "≥": "Write '>='.",
    "[": "Indices go in round brackets: x(i).",
}
_COMMENT_OR_TEXT = re.compile(r'"(?:[^"\\\n]|\\.)*"|#[^\n]*')


def explain_syntax_errors(parser: Lark, source: Source, error: UnexpectedInput) -> list[Diagnostic]:
    """Blank the statement at fault and parse again, until the rest is clean."""
    found: list[Diagnostic] = []
    text = source.text
    while len(found) < _MOST_ERRORS:
        code = _COMMENT_OR_TEXT.sub(lambda m: (" " if m[0][0] == "#" else "_") * len(m[0]), text)
        token = getattr(error, "token", None)
        at_end = token is not None and token.type == "$END"
        offset = len(code.rstrip()) if at_end else error.pos_in_stream or 0
        found.append(_describe(parser, source, code, offset, error))
        start, end = code.rfind(";", 0, offset) + 1, code.find(";", offset) + 1
        if header := re.search(r"(?s).*\b(leader|follower)\b[^{]*\{", code[start:offset]):
            start += header.end()
        if not end or re.search("[{}]", code[start:end]):
            break
        text = text[:start] + re.sub(r"[^\n]", " ", text[start:end]) + text[end:]
        try:
            parser.parse(text)
            break
        except UnexpectedInput as another:
            error = another
    return found


def _describe(parser: Lark, source: Source, code: str, offset: int, error: UnexpectedInput) -> Diagnostic:
    interactive = getattr(error, "interactive_parser", None)
    expected = set(interactive.accepts()) if interactive else set()
    before = code[:offset].rstrip()
    word = re.match(r"\w+|[<>=!]=|\S|", source.text[offset:] if code[offset:].strip() else "")
    found = word[0] if word else ""
    if "SEMICOLON" in expected and (
        found in ("", "}", *RESERVED - {"and", "or"}) or "\n" in code[len(before) : offset]
    ):
        return Diagnostic("';' is missing at the end of this statement", source.at(len(before)), "Add ';' here.")
    wanted = _wanted(parser, expected)
    if not found:
        return Diagnostic("the file ends too early", source.at(offset), f"Add {wanted}.")
    unexpected = Diagnostic(f"'{found}' is not expected here", source.at(offset, len(found)), f"Expected {wanted}.")
    statement = code[max(code.rfind(mark, 0, offset) for mark in ";{}") + 1 : offset].split()
    return replace(unexpected, mend=_mend(code, offset, found, statement, expected) or unexpected.mend)


def _mend(code: str, offset: int, found: str, statement: list[str], expected: set[str]) -> str:
    for habit, mend in _HABITS.items():
        if habit in (code[offset : offset + 2], code[offset - 1 : offset + 1]):
            return mend
    if found in _CHARACTERS:
        return _CHARACTERS[found]
    if not statement:
        if found in ("var", "minimize", "maximize"):
            return "This belongs inside a leader or follower block."
        if found in RESERVED and "RBRACE" in expected:
            return "This belongs outside the blocks. Close the block above with '}'."
        return suggest(found, RESERVED)
    if len(statement) == 1 and statement[0] not in RESERVED:
        return suggest(statement[0], RESERVED, "A constraint starts with its name and a colon: limit: x <= 1;")
    if statement[0] == "param" and "=" in statement and found in ("<", "<=", ">", ">="):
        return "Put a comma before a bound, or brackets round a comparison that is meant as a value."
    if "STAR" in expected and (found[0].isalnum() or found == "("):
        return "Put an operator such as '*' between the two."
    if "SEMICOLON" not in expected and found == ";" and "GAMS_RELATION" in expected and "RPAR" not in expected:
        return "A constraint compares two sides with '<=', '>=' or '='."
    return ""


def _wanted(parser: Lark, expected: set[str]) -> str:
    if "NUMBER" in expected:
        return "an expression"
    shown = []
    for name in sorted(expected - {"$END", "TABLE", "GAMS_RELATION", "DOLLAR"}):
        shown.append(_WORDS.get(name) or f"'{parser.get_terminal(name).pattern.value}'")
    if "STAR" in expected:
        closers = [word for word in shown if word.strip("'") in (")", "]", "}", ",", ";", "then", "else")]
        shown = [*closers, "an operator"]
    return " or ".join(shown) or "a statement"
