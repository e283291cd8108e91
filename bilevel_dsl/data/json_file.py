"""JSON files, with the place of each top-level key."""

import json
import re
from collections.abc import Callable
from typing import Any

from bilevel_dsl.data.nested import Pairs
from bilevel_dsl.problem.errors import ModelError, Source, Span


def parse_json(source: Source, objects: Callable[[Any], Any] = dict) -> Any:
    try:
        return json.loads(source.text, object_pairs_hook=objects)
    except json.JSONDecodeError as error:
        mend = "JSON has double quotes, commas between items and none after the last, and no comments."
        raise ModelError(f"this is not JSON: {error.msg}", source.at(error.pos), mend) from None
    except (RecursionError, ValueError):
        message = "the nesting or a number is beyond the JSON reader's limit"
        raise ModelError(message, Span(source), "Nest once for each index, and write plain numbers.") from None


def read_json(source: Source) -> list[tuple[str, Any, Span]]:
    content = parse_json(source, Pairs)
    if not isinstance(content, Pairs):
        mend = 'Write one key for each set or parameter: {"i": ["a", "b"], "cost": [3, 5]}.'
        raise ModelError("a data file holds one JSON object", source.at(0), mend)
    found: dict[str, tuple[str, Any, Span]] = {}
    offset = 0
    for key, value in content:
        spelled = "|".join(re.escape(json.dumps(key, ensure_ascii=escaped)) for escaped in (False, True))
        if match := re.compile(rf"({spelled})\s*:").search(source.text, offset):
            offset = match.end()
        span = source.at(match.start(), len(match[1])) if match else Span(source)
        if key.strip() in found:
            raise ModelError(f"'{key}' is given twice", span, "Keep one of the two.")
        found[key.strip()] = key.strip(), value, span
    return list(found.values())
