"""JSON files, with the place of each top-level key."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from bilevel_dsl.data.nested import Pairs, is_list_of_records
from bilevel_dsl.problem.errors import ModelError, Source, Span


class JsonEntry(NamedTuple):
    """What a data file gives for one name, and where that name stands."""

    name: str
    value: Any
    span: Span


def parse_json(source: Source, make_object: Callable[[Any], Any] = dict) -> Any:
    """The file's content. `make_object` builds each JSON object from its list of keys and values."""
    try:
        return json.loads(source.text, object_pairs_hook=make_object)
    except json.JSONDecodeError as error:
        mend = "JSON has double quotes, commas between items and none after the last, and no comments."
        raise ModelError(f"this is not JSON: {error.msg}", source.at(error.pos), mend) from None
    except (RecursionError, ValueError):
        message = "the nesting or a number is beyond the JSON reader's limit"
        raise ModelError(message, Span(source), "Nest once for each index, and write plain numbers.") from None


def read_json(source: Source) -> list[JsonEntry]:
    """The entries of a data file, in its order. The objects inside them are `Pairs`.

    A file that is one list of records is one entry, under the file's name.
    """
    content = parse_json(source, Pairs)
    if is_list_of_records(content):
        return [JsonEntry(Path(source.name).name.split(".")[0], content, Span(source))]
    if not isinstance(content, Pairs):
        mend = 'Write one key for each set or parameter: {"i": ["a", "b"], "cost": [3, 5]}.'
        raise ModelError("a data file holds one JSON object", source.at(0), mend)
    entries: dict[str, JsonEntry] = {}
    offset = 0
    for key, value in content:
        # The JSON reader keeps no places, so each key is looked for in the text, after the key before it.
        found = _key_pattern(key).search(source.text, offset)
        if found:
            offset = found.end()
            span = source.at(found.start(), len(found["key"]))
        else:
            span = Span(source)
        name = key.strip()
        if name in entries:
            raise ModelError(f"'{key}' is given twice", span, "Keep one of the two.")
        entries[name] = JsonEntry(name, value, span)
    return list(entries.values())


def _key_pattern(key: str) -> re.Pattern[str]:
    """Matches the quoted key and its colon, with letters beyond ASCII either plain or escaped."""
    plain = re.escape(json.dumps(key, ensure_ascii=False))
    escaped = re.escape(json.dumps(key, ensure_ascii=True))
    return re.compile(rf"(?P<key>{plain}|{escaped})\s*:")
