"""The protocol, through pygls: errors as one types, hover, go to definition and completion. No data is read."""

import sys
from bisect import bisect_right
from itertools import accumulate
from typing import Any, BinaryIO

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.workspace import TextDocument

from bilevel_dsl import __version__
from bilevel_dsl.language import ast
from bilevel_dsl.language.parser import parse
from bilevel_dsl.lsp.built_in import BUILT_IN
from bilevel_dsl.lsp.outline import Entry, Outline
from bilevel_dsl.problem.errors import Diagnostic, ModelError

_Kind = types.CompletionItemKind
_KINDS = {"set": _Kind.Enum, "alias": _Kind.Enum, "param": _Kind.Constant, "var": _Kind.Variable}
_KEYWORDS = sorted({*ast.RESERVED, *ast.CONTEXTUAL})
_AtPlace = types.HoverParams | types.DefinitionParams | types.CompletionParams


class _Text:
    """A document with plain line ends, as the parser sees it. The protocol counts columns in units of its own."""

    def __init__(self, document: TextDocument) -> None:
        self._codec = document.position_codec
        self.text = document.source.replace("\r\n", "\n").replace("\r", "\n")
        self._lines = self.text.split("\n")
        self._line_starts = list(accumulate((len(line) + 1 for line in self._lines[:-1]), initial=0))
        self._units: dict[int, list[int]] = {}

    def _units_before(self, line: int) -> list[int]:
        """For each column of the line, the protocol's units before it."""
        if line not in self._units:
            self._units[line] = list(accumulate(map(self._codec.client_num_units, self._lines[line]), initial=0))
        return self._units[line]

    def offset(self, position: types.Position) -> int:
        line = min(position.line, len(self._lines) - 1)
        return self._line_starts[line] + bisect_right(self._units_before(line), position.character) - 1

    def position(self, offset: int) -> types.Position:
        offset = min(offset, len(self.text))
        line = bisect_right(self._line_starts, offset) - 1
        return types.Position(line, self._units_before(line)[offset - self._line_starts[line]])

    def range(self, offset: int, length: int) -> types.Range:
        return types.Range(self.position(offset), self.position(offset + length))

    def diagnostic(self, found: Diagnostic, severity: types.DiagnosticSeverity) -> types.Diagnostic:
        line, column, length = (found.span.line, found.span.column, found.span.length) if found.span else (1, 1, 1)
        line = min(max(line, 1), len(self._lines)) - 1
        offset = self._line_starts[line] + max(column, 1) - 1
        message = f"{found.message}\n{found.mend}".strip()
        return types.Diagnostic(self.range(offset, length), message, severity=severity, source="bldsl")


def _diagnostics(text: _Text) -> list[types.Diagnostic]:
    try:
        found, severity = parse(text.text).warnings, types.DiagnosticSeverity.Warning
    except ModelError as error:
        found, severity = tuple(error.diagnostics), types.DiagnosticSeverity.Error
    return [text.diagnostic(each, severity) for each in found]


def _markdown(entry: Entry) -> types.MarkupContent:
    whose = f"\n\nIn the {entry.player}." if entry.player else ""
    return types.MarkupContent(types.MarkupKind.Markdown, f"````bl\n{entry.statement}\n````{whose}")


class _Server(LanguageServer):
    is_shut_down = False
    exit_code = 0

    def start_io(self, stdin: BinaryIO | None = None, stdout: BinaryIO | None = None) -> None:
        """pygls closes its output when it is told to exit, so it gets a stream apart from the command's."""
        with open(sys.stdout.fileno(), "wb", closefd=False) as output:
            super().start_io(stdin, stdout or output)
        sys.exit(self.exit_code)


server = _Server("bldsl", __version__)


@server.feature(types.SHUTDOWN)
def shut_down(params: Any) -> None:
    server.is_shut_down = True


@server.feature(types.EXIT)
def leave(params: Any) -> None:
    """The protocol asks for the code 1 if no shutdown came first."""
    server.exit_code = 0 if server.is_shut_down else 1


def _at(params: _AtPlace) -> tuple[_Text, Outline, int]:
    text = _Text(server.workspace.get_text_document(params.text_document.uri))
    return text, Outline(text.text), text.offset(params.position)


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
def check(params: types.DidOpenTextDocumentParams | types.DidChangeTextDocumentParams) -> None:
    document = server.workspace.get_text_document(params.text_document.uri)
    found = _diagnostics(_Text(document))
    server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(document.uri, found, document.version))


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def forget(params: types.DidCloseTextDocumentParams) -> None:
    server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(params.text_document.uri, []))


@server.feature(types.TEXT_DOCUMENT_HOVER)
def hover(params: types.HoverParams) -> types.Hover | None:
    _, outline, offset = _at(params)
    if entry := outline.entry_at(offset):
        return types.Hover(_markdown(entry))
    word = outline.word_at(offset)
    if word and word[0] in BUILT_IN:
        return types.Hover(types.MarkupContent(types.MarkupKind.PlainText, BUILT_IN[word[0]]))
    return None


@server.feature(types.TEXT_DOCUMENT_DEFINITION)
def definition(params: types.DefinitionParams) -> types.Location | None:
    text, outline, offset = _at(params)
    entry = outline.entry_at(offset)
    if entry is None:
        return None
    return types.Location(params.text_document.uri, text.range(entry.offset, len(entry.name)))


@server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["("]))
def completion(params: types.CompletionParams) -> list[types.CompletionItem]:
    _, outline, offset = _at(params)
    if not outline.is_code(offset):
        return []
    items = [
        types.CompletionItem(
            entry.name, kind=_KINDS.get(entry.kind, _Kind.Value), detail=entry.kind, documentation=_markdown(entry)
        )
        for entry in outline.usable_at(offset)
    ]
    if not outline.wants_constraint(offset):
        items += [types.CompletionItem(name, kind=_Kind.Function, detail=line) for name, line in BUILT_IN.items()]
        items += [types.CompletionItem(word, kind=_Kind.Keyword) for word in _KEYWORDS]
    return list({item.label: item for item in reversed(items)}.values())
