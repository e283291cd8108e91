"""`bldsl lsp` as a process, through pygls's own client."""

import asyncio
import json
import re
import subprocess
import sys

import pytest
from helpers import ROOT
from lsprotocol import types
from pygls.lsp.client import LanguageClient
from pygls.workspace import PositionCodec, TextDocument

from bilevel_dsl.language import ast, expression_checks
from bilevel_dsl.lsp.built_in import BUILT_IN
from bilevel_dsl.lsp.server import _diagnostics, _Text

URI = "file:///farm.bl"
DOCUMENT = types.TextDocumentIdentifier(URI)
MODEL = """set crop = {wheat, "🌽"}; param water(crop) = [1, 4] "use; per acre";
expr use = sum(crop, water(crop) * area(crop));  # water
leader agency { var quota >= 0; minimize granted: quota + dual(water); }
follower farm {
  var area(crop) >= 0;
  maximize income: sum(crop, area(crop));
  water: use <= quota;
}"""


def place(text, before):
    """The position just after the first occurrence of `before`, in UTF-16 units."""
    lines = text[: text.index(before) + len(before)].split("\n")
    return types.Position(len(lines) - 1, len(lines[-1].encode("utf-16-le")) // 2)


class Editor:
    def __init__(self):
        self.client = LanguageClient("test", "1")
        self.published = asyncio.Queue()
        self.version = 0
        self.client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: self.published.put_nowait(params))

    async def diagnostics(self):
        return list((await asyncio.wait_for(self.published.get(), 60)).diagnostics)

    async def open(self, text):
        self.text = text
        self.client.text_document_did_open(types.DidOpenTextDocumentParams(types.TextDocumentItem(URI, "bl", 0, text)))
        return await self.diagnostics()

    async def type(self, after, typed):
        at = place(self.text, after)
        self.text = self.text.replace(after, after + typed, 1)
        self.version += 1
        change = types.TextDocumentContentChangePartial(types.Range(at, at), typed)
        document = types.VersionedTextDocumentIdentifier(version=self.version, uri=URI)
        self.client.text_document_did_change(types.DidChangeTextDocumentParams(document, [change]))
        return await self.diagnostics()

    async def hover(self, before):
        found = await self.client.text_document_hover_async(types.HoverParams(DOCUMENT, place(self.text, before)))
        return found and found.contents.value

    async def definition(self, before):
        params = types.DefinitionParams(DOCUMENT, place(self.text, before))
        return (await self.client.text_document_definition_async(params)).range.start

    async def completions(self, before):
        params = types.CompletionParams(DOCUMENT, place(self.text, before))
        return {item.label for item in await self.client.text_document_completion_async(params)}


def in_editor(steps):
    async def session():
        editor = Editor()
        await editor.client.start_io(sys.executable, "-m", "bilevel_dsl", "lsp")
        await editor.client.initialize_async(types.InitializeParams(types.ClientCapabilities()))
        editor.client.initialized(types.InitializedParams())
        try:
            await steps(editor)
        finally:
            await editor.client.shutdown_async(None)
            editor.client.exit(None)
            await editor.client.stop()

    asyncio.run(session())


def test_errors_come_and_go_as_one_types():
    async def steps(editor):
        assert await editor.open(MODEL.replace("\n", "\r\n")) == []
        (error,) = await editor.type("[1, 4", " * quot")
        assert "Did you mean 'quota'" in error.message
        assert error.severity == types.DiagnosticSeverity.Error
        assert error.range == types.Range(place(editor.text, "[1, 4 * "), place(editor.text, "[1, 4 * quot"))
        assert await editor.type('per acre";', " param quot = 1;") == []
        (warning,) = await editor.type("<= quota;", " cap: quota <= 5;")
        assert warning.severity == types.DiagnosticSeverity.Warning
        editor.client.text_document_did_close(types.DidCloseTextDocumentParams(DOCUMENT))
        assert await editor.diagnostics() == []

    in_editor(steps)


def test_hover_definition_and_completion_work_on_a_broken_text():
    async def steps(editor):
        assert len(await editor.open(MODEL.replace("income: ", "income: * "))) == 1
        assert 'param water(crop) = [1, 4] "use; per acre"' in await editor.hover("crop, wat")
        assert "In the follower farm." in await editor.hover("* are")
        assert "the sum over a set" in await editor.hover("= su")
        assert await editor.hover("# wat") is None
        assert await editor.definition("crop, wat") == place(editor.text, "param ")
        assert await editor.definition("dual(wat") == types.Position(6, 2)
        assert await editor.definition("water: us") == place(editor.text, "expr ")
        assert {"crop", "water", "use", "area", "income", "piecewise", "where"} <= await editor.completions("granted: ")
        assert await editor.completions("dual(") == {"water"}
        assert await editor.completions('"use') == set()

    in_editor(steps)


def test_every_built_in_function_is_described_and_coloured():
    names = {*ast.FUNCTIONS, *ast.AGGREGATES, *ast.OTHER_FORMS}
    assert set(BUILT_IN) == names
    patterns = json.loads((ROOT / "editors" / "vscode" / "bl.tmLanguage.json").read_text())["patterns"]
    (functions,) = (pattern["match"] for pattern in patterns if pattern["name"] == "support.function.bl")
    assert all(re.match(functions, f"{name}(") for name in names)


@pytest.mark.parametrize(("requests", "code"), [(["initialize", "shutdown"], 0), (["initialize"], 1)])
def test_the_exit_code_tells_whether_a_shutdown_came_first(requests, code):
    messages = [{"id": number, "method": method} for number, method in enumerate(requests)]
    messages[0]["params"] = {"capabilities": {}, "processId": None}
    bodies = [json.dumps({"jsonrpc": "2.0", **message}) for message in [*messages, {"method": "exit"}]]
    sent = "".join(f"Content-Length: {len(body)}\r\n\r\n{body}" for body in bodies)
    done = subprocess.run([sys.executable, "-m", "bilevel_dsl", "lsp"], input=sent.encode(), capture_output=True)
    assert (done.returncode, done.stderr) == (code, b"")


def test_the_work_on_unknown_names_grows_only_with_their_number(monkeypatch):
    compared, measured = [], []
    monkeypatch.setattr(expression_checks, "suggest", lambda name, known, *_: compared.extend(known) or "")
    monkeypatch.setattr(PositionCodec, "client_num_units", lambda _, text: measured.extend(text) or len(text))
    count = 300
    rows = " ".join(f"var x{k}; c{k}: x{k} <= y{k};" for k in range(count))
    text = f"leader top {{\n{rows}\nminimize goal: x0; }}"
    found = _diagnostics(_Text(TextDocument(URI, text)))
    assert [each.range.start for each in found] == [types.Position(1, rows.index(f"y{k};")) for k in range(count)]
    assert len(compared) < 30 * count
    assert len(measured) <= len(text)
