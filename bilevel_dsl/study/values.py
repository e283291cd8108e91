"""Lists and ranges in a sweep's flags: `A,B`, `1..5` and `0..1:0.25`."""

import re
from collections.abc import Iterable
from decimal import Decimal, localcontext

from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import ModelError

_NUMBER = r"[-+]?(?:[0-9]{1,15}(?:\.[0-9]{1,15})?|\.[0-9]{1,15})(?:[eE][-+]?[0-9]{1,2})?"
_RANGE = re.compile(rf"({_NUMBER}) *\.\.(?!\.) *({_NUMBER})(?: *: *({_NUMBER}))?")
_MEANT_AS_RANGE = re.compile(rf"{_NUMBER} *\.\.")
_EXACT_DIGITS = 250  # enough for any sum of such numbers, so that nothing is rounded
_HOW = "Write FIRST..LAST or FIRST..LAST:STEP, as in 1..5 or 0..1:0.25."


def listed(items: Iterable[str]) -> list[str]:
    """The distinct values between the commas, with each range written out."""
    parts = [part.strip() for item in items for part in item.split(",")]
    return list(dict.fromkeys(value for part in parts for value in _values_of(part)))


def _values_of(part: str) -> list[str]:
    if not _MEANT_AS_RANGE.match(part):
        return [part]
    found = _RANGE.fullmatch(part)
    if not found:
        raise ModelError(f"'{part}' is not a range", mend=_HOW)
    first, last = Decimal(found[1]), Decimal(found[2])
    with localcontext(prec=_EXACT_DIGITS):
        if found[3] is not None:
            return _stepped(part, first, last, Decimal(found[3]))
        if first % 1 or last % 1:
            raise ModelError(f"the range {part} needs a step, since its ends are not whole", mend=_HOW)
        return _stepped(part, min(first, last), max(first, last), Decimal(1))


def _stepped(text: str, first: Decimal, last: Decimal, step: Decimal) -> list[str]:
    """From `first` towards `last`, and not beyond it. Decimal arithmetic makes 3 times 0.1 come to 0.3."""
    if step == 0 or (step < 0 and first < last):
        raise ModelError(f"the range {text} never reaches its end", mend="Give it a positive step.")
    step = abs(step) if first <= last else -abs(step)
    count = int((last - first) // step) + 1
    if count > limits.SWEEP_RUNS:
        message = f"the range {text} has more than {limits.SWEEP_RUNS:,} values"
        raise ModelError(message, mend="Use a shorter range or a longer step.")
    values = (first + place * step for place in range(count))
    return [f"{value.normalize():f}" if value else "0" for value in values]
