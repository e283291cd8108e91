r"""Text that is safe to show. Labels are data, and must not steer a terminal or break a line.

A control character is spelled as in a model's quoted text: the escape character is `\u{1b}`.
"""

import re

# The C0 and C1 controls, Unicode's line breaks and changes of direction, and what is no character at all.
CONTROLS = r"\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff"
_CONTROL = re.compile(f"[{CONTROLS}]")


def spelled_out(characters: str) -> str:
    """Return each of the characters as its escape."""
    return "".join(f"\\u{{{ord(character):x}}}" for character in characters)


def printable(text: str) -> str:
    """Return the text on one line, with each control character spelled out."""
    return _CONTROL.sub(lambda control: spelled_out(control[0]), text)


def printable_lines(text: str) -> str:
    """Return the same, but with the text's own line breaks."""
    return "\n".join(map(printable, text.split("\n")))
