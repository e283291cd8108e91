"""What two spellings of one label have in common: `Paris` and `PARIS`, `7` and `7.0`, `8:00` and `08:00:00`."""

import datetime
import re
import unicodedata

_INVISIBLE = re.compile("[\u00ad\u200b-\u200d\u2060\ufeff]")
_JOINT = re.compile(r"(?<=[^\W\d_])[\s_-]+(?=[^\W\d_])|(?<=[^\W\d_])[\s_-]+(?=\d)|(?<=\d)[\s_-]+(?=[^\W\d_])")
_NUMBER = re.compile(r"\+?(-?)0*([0-9]+?)(?:[.,]([0-9]*?)0*)?")
_GROUPED_OR_FRACTION = re.compile(r"-?[1-9][0-9]{0,2},[0-9]{3}")
_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_MONTH_NUMBER = {spelling: number for number, name in enumerate(_MONTHS, 1) for spelling in (name, name[:3], name[:4])}
_TIME = r"(?P<hour>\d{1,6}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)? ?(?P<half>[ap]m)?"
_THEN_TIME = rf"(?:[ t]+{_TIME})?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
# These stay text, and are compiled when first used, since most data has no dates.
_EITHER_ORDER = rf"(?P<day>\d{{1,2}})[/-](?P<month>\d{{1,2}})[/-]{_YEAR}{_THEN_TIME}"
_MOMENTS = [
    _TIME,
    rf"(?P<days>\d{{1,6}}) days?,? {_TIME}",
    rf"1900-01-(?P<days>\d\d){_THEN_TIME}",  # how a spreadsheet keeps 24:00 and later under the format hh:mm
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d{{1,2}})(?:[-/.](?P<day>\d{{1,2}}){_THEN_TIME})?",
    rf"(?P<day>\d{{1,2}})\. ?(?P<month>\d{{1,2}})\. ?{_YEAR}{_THEN_TIME}",
    rf"(?P<day>\d{{1,2}})\.?[ -](?P<month>[a-z]{{3,9}})\.?,?[ -]{_YEAR}{_THEN_TIME}",
    rf"(?P<month>[a-z]{{3,9}})\.? (?P<day>\d{{1,2}}),? (?P<year>\d{{4}}){_THEN_TIME}",
    rf"(?P<month>[a-z]{{3,9}})\.?[ -]{_YEAR}",
    r"(?P<month>\d{1,2})/(?P<year>\d{4})",
    _EITHER_ORDER,
]
_MAY_BE_MOMENT = re.compile(rf"\d|{'|'.join(name[:3] for name in _MONTHS)}")
_MONTHS_IN_YEAR = 12
_HOURS_IN_HALF_DAY = 12
_CENTURY = 2000  # of a year with two digits
MOMENT_MARK = "\0"  # begins the key of a date or a time


def spelling_key(label: str, *, month_first: bool = False) -> str:
    """A text that is the same for all spellings of the label. `month_first` says how to read 01/02/2026."""
    if label.isdigit():
        return label.lstrip("0") or "0"
    if not label.isascii():
        label = _INVISIBLE.sub("", unicodedata.normalize("NFKC", label))
    text = label.casefold()
    if text.isalnum():
        return text
    text = " ".join(text.split())
    if (number := _NUMBER.fullmatch(text)) and not _GROUPED_OR_FRACTION.fullmatch(text):
        sign, whole, decimals = number.groups()
        return f"{sign}{whole}.{decimals}" if decimals else sign + whole
    return (_MAY_BE_MOMENT.match(text) and _moment(text, month_first)) or _JOINT.sub("", text)


def has_open_order(label: str) -> bool:
    """Whether the label is a date such as 01/02/2026, which may have its day or its month first."""
    return label[:1].isdigit() and not label.isdigit() and re.fullmatch(_EITHER_ORDER, label.casefold()) is not None


def shown_order(labels: list[str]) -> bool | None:
    """Whether dates with an open order have their month first, if one of them can be read in only one way."""
    for label in labels:
        parts = re.fullmatch(_EITHER_ORDER, label.casefold())
        if parts and max(int(parts["day"]), int(parts["month"])) > _MONTHS_IN_YEAR:
            return int(parts["month"]) > _MONTHS_IN_YEAR
    return None


def _moment(text: str, month_first: bool) -> str:
    """The key of a date or a time, or "" for any other text. A month counts as its first day."""
    found = next(filter(None, (re.fullmatch(pattern, text) for pattern in _MOMENTS)), None)
    if found is None:
        return ""
    parts = {name: part for name, part in found.groupdict().items() if part}
    hour = int(parts.get("hour", 0)) + int(parts.get("days", 0)) * 2 * _HOURS_IN_HALF_DAY
    if "half" in parts:
        hour = hour % _HOURS_IN_HALF_DAY + (_HOURS_IN_HALF_DAY if parts["half"] == "pm" else 0)
    time = f"{hour}:{parts.get('minute', '00')}:{parts.get('second', '00')}"
    if "year" not in parts:
        return MOMENT_MARK + time
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTH_NUMBER.get(parts["month"], 0)
    day = int(parts.get("day", 1))
    if month_first and found.re.pattern == _EITHER_ORDER:
        day, month = month, day
    year = int(parts["year"]) + (_CENTURY if len(parts["year"]) == 2 else 0)
    try:
        return f"{MOMENT_MARK}{datetime.date(year, month, day)} {time}"
    except ValueError:
        return ""
