r"""Text in CSV files and workbooks, written so that no spreadsheet takes it for a formula, and read back exactly.

Readers of tables change line ends, and drop or refuse control characters. So whatever they would not give back is
spelled as in a model's quoted text, such as `\u{1b}`.
"""

import re

from bilevel_dsl.problem.printable import CONTROLS, spelled_out

# Text that already has apostrophes before such a sign gets one more, so that reading back is exact.
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")

_ESCAPE = re.compile(r"\\u\{([0-9a-f]{1,5}|10[0-9a-f]{4}|)\}")
_EMPTY_LABEL = r"\u{}"  # an empty cell would be no label at all
_FRAGILE = re.compile(
    rf"""(?![\n\t])[{CONTROLS}]    # a cell can hold line breaks and tabs
       | \\(?=u\{{)                # it would be read as an escape of ours
       | x(?=005F_)                # some readers of workbooks drop this wherever it stands""",
    re.VERBOSE,
)


def defused(text: str) -> str:
    """The text, with an apostrophe in front if it starts like a formula."""
    if _FORMULA_START.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        return f"'{text}"
    return text


def restored(text: str) -> str:
    """The text as it was before `defused`."""
    if text.startswith("'") and _FORMULA_START.match(text):
        return text[1:]
    return text


def escaped(label: str) -> str:
    """The label as a cell that every reader leaves as it is."""
    return _FRAGILE.sub(lambda fragile: spelled_out(fragile[0]), label) or _EMPTY_LABEL


def unescaped(cell: str) -> str:
    """The label as it was before `escaped`."""
    return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)) if escape[1] else "", cell)
