"""The same data, laid out in random ways, is read alike, or there is a warning or an error that says why not."""

import csv
import random
from itertools import product, zip_longest

import pytest
from data.sheets import read, save_files, save_workbook

import bilevel_dsl as bl

# Every parameter has a default, so that a misreading cannot show as a missing entry.
MODEL = """set plant; set town; param cost(plant,town) default 0; param hours(plant,town) default 0;
param cap(plant) default 0; param fee(plant) default 0; param demand(town) default 0;
param budget default 0; param rate default 0;"""
INDICES = {
    "cost": ("plant", "town"),
    "hours": ("plant", "town"),
    "cap": ("plant",),
    "fee": ("plant",),
    "demand": ("town",),
}
LABELS = [
    (["north", "south", "New Hall", "Zürich"], ["Rome", "Pisa", "NA", "Bari"]),
    ([1, 2, 3, 4], [1, 2, 3, 4]),
    (["P1", "P2", "P3", "P4"], [2025, 2026, 2027, 2028]),
    (["007", "008", "010", "020"], ["a", "b", "c", "d"]),
]


class Planner:
    """Makes data, and writes it down. One who is not `careful` also does what no reader can be sure of."""

    def __init__(self, seed, careful):
        self.chance = chance = random.Random(seed)
        self.careful = careful
        plants, towns = chance.choice(LABELS)
        self.sets = {"plant": plants[: chance.randint(2, 4)], "town": towns[: chance.randint(2, 4)]}
        self.values = {
            name: {key: chance.randint(1, 400) / 4 for key in product(*map(self.sets.get, indices))}
            for name, indices in INDICES.items()
        }
        self.scalars = {"budget": chance.randint(1, 999), "rate": chance.randint(1, 9) / 4}

    def truth(self):
        tables = {
            name: {",".join(map(str, key)): value for key, value in entries.items()}
            for name, entries in self.values.items()
        }
        return tables | self.scalars | {name: sorted(map(str, labels)) for name, labels in self.sets.items()}

    def slips(self, share=0.15):
        return not self.careful and self.chance.random() < share

    def index_title(self, index):
        if self.slips():
            return self.chance.choice(["", "where", "ref"])
        return self.chance.choice([index, index.title(), f"{index}s", f"{index}_id", f"{index.title()} name"])

    def title(self, name):
        return self.chance.choice([name, name.upper(), f"{name} (EUR)", f"{name.title()} [t]", f"{name} in EUR"])

    def shuffled(self, items):
        items = list(items)
        return self.chance.sample(items, len(items))

    def long(self, names):
        indices = INDICES[names[0]]
        order = self.shuffled(range(len(indices)))
        rows = [[*(self.index_title(indices[at]) for at in order), *map(self.title, names)]]
        for key in self.shuffled(self.values[names[0]]):
            rows.append([*(key[at] for at in order), *(self.values[name][key] for name in names)])
        if self.slips():
            rows.append(["Total", *[""] * (len(indices) - 1), *(sum(self.values[name].values()) for name in names)])
        return rows

    def wide(self, name):
        step = self.chance.choice([1, -1])
        down, across = INDICES[name][::step]
        columns = self.shuffled(self.sets[across])
        rows = [[self.index_title(down), *columns]]
        for label in self.shuffled(self.sets[down]):
            rows.append([label, *(self.values[name][(label, column)[::step]] for column in columns)])
        if self.slips():
            rows = [[*rows[0], "Total"], *([*row, sum(row[1:])] for row in rows[1:])]
        return [[self.title(name)], *rows]

    def turned(self, names):
        (index,) = INDICES[names[0]]
        labels = self.shuffled(self.sets[index])
        rows = ([self.title(name), *(self.values[name][label,] for label in labels)] for name in names)
        return [[self.index_title(index), *labels], *rows]

    def tables(self):
        chance = self.chance
        for group in (["cost", "hours"], ["cap", "fee"], ["demand"]):
            for names in chance.choice([[group], [[name] for name in group]]):
                if chance.random() < 0.5:
                    yield self.long(names)
                elif len(INDICES[names[0]]) == 1:
                    yield self.turned(names)
                else:
                    yield from map(self.wide, names)
        header = chance.choice([[], [["Parameter", "Value"]]])
        yield [*header, *([self.title(name), value] for name, value in self.scalars.items())]

    def decorated(self, rows):
        if self.chance.random() < 0.3:
            rows = [["Figures for the plan"], *rows]
        if self.slips():
            rows = [*rows, [], ["Taken from last year"]]
        return rows

    def sheets(self):
        """Tables go beside one another in bands, and the bands one below another."""
        tables = [self.decorated(table) for table in self.shuffled(self.tables())]
        sheets = {}
        while tables:
            rows = [[]] * self.chance.randint(0, 2)
            for _ in range(self.chance.randint(1, 3)):
                count = self.chance.randint(1, 2)
                band, tables = tables[:count], tables[count:]
                rows += self.beside(band) + [[]] * (0 if self.slips() else self.chance.randint(1, 2))
            margin = [""] * self.chance.randint(0, 1)
            sheets[f"Sheet{len(sheets) + 1}"] = [margin + row for row in rows]
        return sheets

    def beside(self, tables):
        widths = [max(map(len, table)) + self.chance.randint(1, 2) for table in tables]
        return [
            [cell for part, width in zip(parts, widths) for cell in [*part, *[""] * (width - len(part))]]
            for parts in zip_longest(*tables, fillvalue=[])
        ]

    def save(self, folder):
        sheets = self.sheets()
        if self.chance.random() < 0.15:
            return save_workbook(folder / "plan.xlsx", sheets)
        separator = self.chance.choice(",;\t")
        for name, rows in sheets.items():
            with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                texts = ([str(cell).replace(".", "," if separator == ";" else ".") for cell in row] for row in rows)
                csv.writer(file, delimiter=separator).writerows(texts)
        return folder


def outcome(seed, careful, folder):
    """Whether the data was read alike, and what was said."""
    planner = Planner(seed, careful)
    (folder / str(seed)).mkdir()
    try:
        found, said = read(MODEL, planner.save(folder / str(seed)))
    except bl.ModelError as error:
        return False, str(error)
    return found | {name: sorted(found[name]) for name in planner.sets} == planner.truth(), said


@pytest.mark.parametrize("first", range(0, 60, 30))
def test_a_careful_planner_is_read_alike_with_no_warning(first, tmp_path):
    for seed in range(first, first + 30):
        assert outcome(seed, True, tmp_path) == (True, ""), seed


def test_a_careless_planner_is_read_alike_or_told_why_not(tmp_path):
    outcomes = [outcome(seed, False, tmp_path) for seed in range(60)]
    assert [seed for seed, (is_alike, said) in enumerate(outcomes) if not is_alike and not said] == []
    assert sum(is_alike for is_alike, _ in outcomes) > 45


def test_a_stray_cell_anywhere_is_read_or_reported(tmp_path):
    for seed in range(50):
        planner = Planner(seed, careful=True)
        sheets = planner.sheets()
        rows = sheets["Sheet1"]
        row, column = planner.chance.randrange(len(rows)), planner.chance.randrange(12)
        rows[row] = rows[row] + [""] * (column + 1 - len(rows[row]))
        if rows[row][column] == "":
            rows[row][column] = 98765
            (tmp_path / str(seed)).mkdir()
            texts = {name: "|".join(",".join(map(str, cells)) for cells in rows) for name, rows in sheets.items()}
            try:
                found, said = read(MODEL, save_files(tmp_path / str(seed), texts))
            except bl.ModelError:
                continue
            assert "98765" in str(found) or "not read" in said or "not used" in said, seed
