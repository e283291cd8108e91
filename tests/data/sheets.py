"""Files from rows of cells, and what the reader makes of them."""

import csv
import io

import openpyxl

from bilevel_dsl.ground.frame import decode
from bilevel_dsl.instance.reading import read_text
from bilevel_dsl.language import ast


def cells_of(text):
    """The rows of a CSV text, with `|` for its line ends and numbers as numbers."""

    def cell(entry):
        is_number = entry.lstrip("-").replace(".", "", 1).isdigit() and not entry.startswith("00")
        return float(entry) if is_number else entry or None

    return [list(map(cell, row)) for row in csv.reader(io.StringIO(text.replace("|", "\n")))]


def save_workbook(path, sheets, merged=()):
    """`sheets` has rows, or a text for `cells_of`, by name. `merged` has ranges such as `cost!A1:B1`."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells_of(rows) if isinstance(rows, str) else rows:
            sheet.append(row)
    for place in merged:
        name, cells = place.split("!")
        book[name].merge_cells(cells)
    book.save(path)
    return path


def save_files(folder, files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
    return folder


def contents(instance):
    """Each set's members and each parameter's given entries, with the labels of an entry joined by commas."""
    store = instance.store
    store.bind_all()

    def keys(node, codes):
        positions = decode(codes, store.shape(node.domain))
        columns = [
            [store.labels(index).labels[at] for at in along] for index, along in zip(node.domain.names, positions)
        ]
        return [",".join(labels) for labels in zip(*columns)]

    found = {}
    for node in store.model.declarations:
        if isinstance(node, ast.Set) and node.domain.indices:
            found[node.name] = keys(node, store.listed_members(node.name))
        elif isinstance(node, ast.Set):
            found[node.name] = list(store.labels(node.name).labels)
        elif isinstance(node, ast.Param):
            codes, values = store.given(node.name)
            values = [store.labels(node.within).labels[int(at)] for at in values] if node.within else values.tolist()
            if values:
                found[node.name] = dict(zip(keys(node, codes), values)) if node.domain.indices else values[0]
    return found


def read(declarations, *data, encoding=None):
    """The contents, and the warnings as one text."""
    instance = read_text(f"{declarations} leader top {{ minimize goal: 0; }}", list(data), {}, encoding=encoding)
    return contents(instance), "\n".join(warning.render("warning") for warning in instance.warnings)
