"""Text in CSV files, written so that no spreadsheet takes it for a formula, and read back."""

import re

_RISKY = re.compile(r"'*[=+\-@\t\r]")


def defused(text: str) -> str:
    return f"'{text}" if _RISKY.match(text) and not re.fullmatch(r"-[0-9]+(\.[0-9]+)?", text) else text


def restored(text: str) -> str:
    return text[1:] if text.startswith("'") and _RISKY.match(text) else text
