"""Sheets as people keep them. Each is read as CSV and as a workbook, to the right values and the right warnings."""

import pytest
from data.sheets import read, save_files, save_workbook

import bilevel_dsl as bl

ONE = "set plant; param cost(plant); param cap(plant) default 0; param budget default 1;"
TWO = "set plant; set town; param cost(plant,town) default 0; param supply(plant) default 0;"
TWO += "param demand(town) default 0; param budget default 1;"
THREE = "set plant; set town; set year; param cost(plant,town,year);"
YEARS = "set plant; set year; param cost(plant,year); param cap(plant,year) default 0; param fee(plant) default 0;"
NUMBERED = "set plant = 1..2; set town = 1..2; param cost(plant,town);"
NETWORK = "set n; alias m = n; set arc(n,m); param length(arc) default 1;"
SCALARS = "param budget default 1; param rate default 0;"
LIST = "set plant; param cap(plant) default 5;"

PLANTS = {"plant": ["north", "south"]}
COST = PLANTS | {"cost": {"north": 1, "south": 2}}
BOTH = COST | {"cap": {"north": 90, "south": 80}}
FLOWS = {"cost": {"north,Rome": 1, "north,Pisa": 2, "south,Rome": 3, "south,Pisa": 4}}
MATRIX = PLANTS | FLOWS | {"town": ["Rome", "Pisa"]}
SIDES = {"supply": {"north": 9, "south": 8}, "demand": {"Rome": 5, "Pisa": 6}}
CUBE = {"cost": {"north,Rome,2025": 1, "north,Rome,2026": 2, "north,Pisa,2025": 3, "north,Pisa,2026": 4}}
BY_YEAR = {"cost": {"north,2025": 1, "north,2026": 2}, "cap": {"north,2025": 3, "north,2026": 4}}
BY_NUMBER = {"cost": {"1,1": 11, "1,2": 12, "2,1": 21, "2,2": 22}}
ARCS = {"arc": ["Rome,Pisa", "Pisa,Bari"]}
LENGTHS = ARCS | {"length": {"Rome,Pisa": 3, "Pisa,Bari": 4}}
BUDGET = {"budget": 50}
WIDE = "plant,Rome,Pisa|north,1,2|south,3,4"
LONG = "plant,cost,cap|north,1,90|south,2,80"
ROUTES = "north,Rome,1|north,Pisa,2|south,Rome,3|south,Pisa,4"

# The declarations, the sheets, what must be read, and a part of each warning.
READ = {
    "side by side": (ONE, {"in": "plant,cost,,plant,cap|north,1,,south,80|south,2,,north,90"}, BOTH),
    "side by side with no gap": (ONE, {"in": "plant,cost,plant,cap|north,1,south,80|south,2,north,90"}, BOTH),
    "labels after values": (ONE, {"in": "cost,plant,cap,plant|1,north,80,south|2,south,90,north"}, BOTH),
    "side by side, one title": (ONE, {"in": "site,cost,,site,cap|north,1,,south,80|south,2,,north,90"}, BOTH),
    "side by side, two titles": (ONE, {"in": "plant,cost,,site,cap|north,1,,south,80|south,2,,north,90"}, BOTH),
    "side by side, unequal": (
        TWO,
        {"in": "plant,supply,,town,demand|north,9,,Rome,5|,,,Pisa,6"},
        {"plant": ["north"], "demand": SIDES["demand"]},
    ),
    "two sets, no gap": (TWO, {"in": "site,supply,city,demand|north,9,Rome,5|south,8,Pisa,6"}, SIDES),
    "side by side, shifted": (TWO, {"in": "plant,supply|north,9,,town,demand|south,8,,Rome,5|,,,Pisa,6"}, SIDES),
    "side by side, titled": (ONE, {"in": "cost,,,cap||north,1,,south,80|south,2,,north,90"}, BOTH),
    "matrix and list": (
        TWO,
        {"in": "cost,Rome,Pisa,,plant,supply|north,1,2,,south,8|south,3,4,,north,9"},
        MATRIX | {"supply": SIDES["supply"]},
    ),
    "scalars beside": (ONE, {"in": "plant,cost,,budget,50|north,1|south,2"}, COST | BUDGET),
    "scalars to the left": (ONE, {"in": "budget,50,,plant,cost|,,,north,1|,,,south,2"}, COST | BUDGET),
    "lists side by side": (TWO, {"sets": "plant,,town|north,,Rome|south,,Pisa|,,Bari"}, PLANTS),
    "lists with no gap": (
        TWO,
        {"sets": "plants,towns|north,Rome|south,Pisa|,Bari"},
        PLANTS | {"town": ["Rome", "Pisa", "Bari"]},
    ),
    "spacer columns": (ONE, {"in": "plant,,cost,,cap|north,,1,,90|south,,2,,80"}, BOTH),
    "spacer in a matrix": (TWO, {"cost": "plant,,Rome,,Pisa|north,,1,,2|south,,3,,4"}, MATRIX),
    "spacer after an empty corner": (NETWORK, {"length": ",,Pisa,Bari|Rome,,3,|Pisa,,,4"}, LENGTHS),
    "spacer before the labels": (ONE, {"in": "cost,,plant|1,,north|2,,south"}, COST),
    "a list of letters": ("set i;", {"i": "g|h|i|j"}, {"i": ["g", "h", "i", "j"]}),
    "spacer rows": (ONE, {"in": "plant,cost,cap||north,1,90|||south,2,80"}, BOTH),
    "stacked": (TWO, {"in": "plant,supply|north,9|south,8||town,demand|Rome,5|Pisa,6"}, SIDES),
    "stacked with no gap": (TWO, {"in": "plant,supply|north,9|south,8|town,demand|Rome,5|Pisa,6"}, SIDES),
    "stacked, titled": (
        TWO,
        {"in": f"Plan||Supply|north,9|south,8||Demand (t)|Rome,5|Pisa,6||Costs|{WIDE}"},
        MATRIX | SIDES,
    ),
    "stacked lists": (TWO, {"in": "Plants|north|south||Towns|Rome|Pisa||cost|,Rome,Pisa|north,1,2|south,3,4"}, MATRIX),
    "repeated header": (ONE, {"in": "plant,cost,cap|north,1,90|plant,cost,cap|south,2,80"}, BOTH),
    "matrix in two parts": (TWO, {"cost": "plant,Rome|north,1|south,3||plant,Pisa|north,2|south,4"}, MATRIX),
    "scalar above": (TWO, {"cost": f"budget,50||{WIDE}"}, MATRIX | BUDGET),
    "scalar right above": (TWO, {"cost": f"budget,50|{WIDE}"}, MATRIX | BUDGET),
    "scalar below": (TWO, {"cost": f"{WIDE}||Budget (EUR),50"}, MATRIX | BUDGET),
    "scalar right below": (ONE, {"in": f"{LONG}|budget,50"}, BOTH | BUDGET, "is read as the parameter"),
    "scalar under its name": (ONE, {"in": f"{LONG}||budget|50"}, BOTH | BUDGET),
    "scalar as a column": (ONE, {"in": "plant,cost,budget|north,1,50|south,2,50"}, COST | BUDGET),
    "scalar as a last label": (ONE, {"in": "plant,cost|north,1|budget,50"}, {}, "not as the parameter 'budget'"),
    "scalar in one cell": (ONE, {"in": f"budget = 50|{LONG}"}, BOTH, "'budget = 50' is not read"),
    "scalars, described": (SCALARS, {"in": "Parameter,Unit,Value,Note|Budget:,EUR,50,a year|rate,,,none"}, BUDGET),
    "scalars, numbered": (SCALARS, {"in": "name,min,value|budget,0,50"}, BUDGET, "'0' is not read"),
    "scalars, misspelt": (SCALARS, {"in": "budget,50|rat,2"}, BUDGET, "Did you mean 'rate'"),
    "scalars, two numbers": (SCALARS, {"in": "budget,50,60"}, BUDGET, "'60'"),
    "scalars, across": (SCALARS, {"in": "budget,rate|50,2"}, BUDGET | {"rate": 2}),
    "scalars beside a parameter called value": (
        "set item = {a}; param value(item) default 0; param budget;",
        {"in": "name,value|budget,50"},
        BUDGET,
    ),
    "tableau": (TWO, {"cost": "plant,Rome,Pisa,Supply|north,1,2,9|south,3,4,8|Demand,5,6"}, MATRIX | SIDES),
    "units": (ONE, {"in": "Plant name,Cost (EUR/t),cap [t]|north,1,90|south,2,80"}, BOTH),
    "units in words": (ONE, {"in": "plant_id,costs in EUR,cap_mw|north,1,90|south,2,80"}, BOTH),
    "a row of units": (ONE, {"in": "plant,cost,cap|,EUR,t|north,1,90|south,2,80"}, BOTH),
    "a scaled unit": (ONE, {"in": "plant,cost (thousands)|north,1|south,2"}, COST, "not scaled for 'thousands'"),
    "descriptions": (
        'set plant "works"; param cost(plant) "unit price";',
        {"in": "Unit price,Works|1,north|2,south"},
        COST,
    ),
    "strict before loose": (ONE, {"in": "plant,cost (old),cost|north,7,1|south,8,2"}, COST, "'cost (old)' is not used"),
    "a copied sheet": (TWO, {"cost": WIDE, "cost (2)": WIDE.replace("1", "7")}, MATRIX, "is taken from"),
    "a sheet in the plural": (TWO, {"Costs": WIDE}, MATRIX),
    "a title with the word": (TWO, {"in": f"Freight costs for next year|{WIDE}"}, MATRIX, "has that word"),
    "ids": (NUMBERED, {"in": "TownID,plant_id,cost|1,1,11|2,1,12|1,2,21|2,2,22"}, BY_NUMBER),
    "one named": (NUMBERED, {"in": "towns,depot,cost|1,1,11|2,1,12|1,2,21|2,2,22"}, BY_NUMBER),
    "none named": (NUMBERED, {"in": "a,b,cost|1,1,11|1,2,12|2,1,21|2,2,22"}, BY_NUMBER, "by position alone"),
    "an empty corner": (NUMBERED, {"cost": ",1,2|1,11,12|2,21,22"}, BY_NUMBER, "by position alone"),
    "a divided corner": (NUMBERED, {"cost": "town \\ plant,1,2|1,11,21|2,12,22"}, BY_NUMBER),
    "confirmed by labels": (TWO, {"in": f"a,b,cost|{ROUTES}", "more": "plant,supply|north,9|south,8"}, MATRIX),
    "turned by labels": (
        TWO,
        {"cost": ",north,south|Rome,1,3|Pisa,2,4", "more": "plant,supply|north,9|south,8"},
        MATRIX,
        "going by their labels",
    ),
    "a corner for the top": (
        TWO,
        {"cost": "town,Rome,Pisa|north,1,2|south,3,4", "plant": "plant|north|south"},
        MATRIX,
        "going by the labels",
    ),
    "another set's title": (TWO, {"in": "town,supply|north,9", "town": "town|Rome"}, {}, "names another set"),
    "to and from": (NETWORK, {"in": "To,From,length|Pisa,Rome,3|Bari,Pisa,4"}, LENGTHS),
    "ends with a noun": (NETWORK, {"arcs": "to_city,from_city,length|Pisa,Rome,3|Bari,Pisa,4"}, LENGTHS),
    "origin and destination": (NETWORK, {"arc": "Destination,Origin|Pisa,Rome|Bari,Pisa"}, ARCS),
    "arcs with no header": (NETWORK, {"arc": "Rome,Pisa|Pisa,Bari"}, ARCS),
    "arcs as marks": (NETWORK, {"arc": "from,Pisa,Bari|Rome,x,|Pisa,0,1"}, ARCS),
    "a square matrix": (NETWORK, {"length": ",Pisa,Bari|Rome,3,|Pisa,,4"}, LENGTHS),
    "a subset as flags": (
        ONE + "set own(plant);",
        {"in": "plant,cost,own|north,1,no|south,2,yes"},
        COST | {"own": ["south"]},
    ),
    "a subset's own flags": (LIST + "set own(plant);", {"own": "plant,own|north,0|south,1"}, {"own": ["south"]}),
    "a list's header": (LIST, {"plant": "Plant name|north|south"}, PLANTS),
    "a list's title and header": (LIST, {"plant": "Plants|Plant ID|north|south"}, PLANTS),
    "a general header": (LIST, {"plant": "Name|north|south"}, PLANTS, "read as a header"),
    "an unknown header": (LIST, {"plant": "Factory|north|south"}, {}, "'Factory' is read as a member"),
    "no header, confirmed": (LIST, {"plant": "north|south", "in": "plant,cap|north,1"}, PLANTS),
    "no header, numbered": (LIST, {"plant": "Plant 1|Plant 2"}, {"plant": ["Plant 1", "Plant 2"]}),
    "a list along a row": (LIST, {"in": "plants,north,south"}, PLANTS),
    "a list with remarks": (LIST, {"plant": "plant,owner|north,us|south,them"}, PLANTS, "'owner' is not used"),
    "a list with a footnote": (LIST, {"plant": "plant|north|south||Source: the register"}, PLANTS, "is not read"),
    "a footnote": (TWO, {"cost": f"{WIDE}||All prices are net"}, MATRIX, "'All prices are net' is not read"),
    "a footnote at once": (TWO, {"cost": f"{WIDE}|* estimated"}, MATRIX, "'* estimated' is not read"),
    "a footnote in two cells": (ONE, {"in": f"{LONG}||Checked by,the office"}, BOTH, "2 cells in A5:B5"),
    "headings between rows": (
        ONE,
        {"in": "plant,cost|north,1||Southern region|south,2"},
        COST,
        "'Southern region' is not read",
    ),
    "a label with no values": (ONE, {"in": f"{LONG}|west"}, {}, "'west' has no values"),
    "a remark beside a row": (ONE, {"in": "plant,cost|north,1,ask Ops|south,2"}, COST, "'ask Ops' is not read"),
    "lines above the header": (TWO, {"cost": f"Version,3|{WIDE}"}, MATRIX, "'Version', '3'"),
    "a block above": (TWO, {"cost": f"Version,3|Year,2026||{WIDE}"}, MATRIX, "4 cells in A1:B2"),
    "groups over the header": (ONE, {"in": f",Money,Size|{LONG}"}, BOTH, "'Money', 'Size'"),
    "sums first": (TWO, {"cost": "plant,Total,Rome,Pisa|north,3,1,2|south,7,3,4"}, MATRIX, "'Total' holds sums"),
    "sums around": (
        TWO,
        {"cost": "plant,Rome,Pisa,Sum|north,1,2,3|south,3,4,7|Grand total,4,6,10"},
        MATRIX,
        "'Sum' holds sums",
        "'Grand total' holds sums",
    ),
    "subtotals": (
        TWO,
        {"in": "plant,town,cost|north,Rome,1|north,Pisa,2|north Total,,3|south,Rome,3|south,Pisa,4"},
        MATRIX,
        "'north Total' holds sums",
    ),
    "a member called Total": (ONE, {"plant": "plant|Total|Shell", "in": "plant,cost|Total,1|Shell,1"}, {}),
    "a column of text": (TWO, {"cost": "plant,name,Rome,Pisa|north,N,1,2|south,S,3,4"}, MATRIX, "'name' is not used"),
    "numbers beside labels": (ONE, {"in": "No,site,cost|1,north,1|2,south,2"}, COST, "position alone", "'No'"),
    "an outline": (TWO, {"in": "plant,town,cost|north,Rome,1|,Pisa,2|south,Rome,3|,Pisa,4"}, MATRIX, "label above"),
    "another header for the values": (TWO, {"cost": f"plant,town,EUR|{ROUTES}"}, MATRIX),
    "parameters down the side": (ONE, {"in": "plant,north,south|cost,1,2|cap,90,80"}, BOTH),
    "parameters with units": (ONE, {"in": ",unit,north,south|cost,EUR,1,2|cap,t,90,80"}, BOTH, "'unit'"),
    "parameters in a column": (
        ONE,
        {"in": "parameter,plant,value|cost,north,1|cost,south,2|cap,north,90|cap,south,80|budget,,50"},
        BOTH | BUDGET,
    ),
    "parameters in a column of a matrix": (YEARS, {"in": "plant,item,2025,2026|north,cost,1,2|north,cap,3,4"}, BY_YEAR),
    "parameters over years": (YEARS, {"in": ",cost,,cap,|plant,2025,2026,2025,2026|north,1,2,3,4"}, BY_YEAR),
    "years over parameters": (YEARS, {"in": ",2025,,2026,|plant,cost,cap,cost,cap|north,1,3,2,4"}, BY_YEAR),
    "parameters with labels joined": (
        YEARS,
        {"in": "plant,fee,cost 2025,cost 2026,cap_2025,cap_2026|north,7,1,2,3,4"},
        BY_YEAR | {"fee": {"north": 7}},
    ),
    "fewer indices, repeated": (
        YEARS,
        {"in": "plant,year,cost,cap,fee|north,2025,1,3,7|north,2026,2,4,7"},
        BY_YEAR | {"fee": {"north": 7}},
    ),
    "two rows as pandas writes": (
        THREE,
        {"cost": "town,Rome,,Pisa,|year,2025,2026,2025,2026|plant|north,1,2,3,4"},
        CUBE,
    ),
    "two rows, titled": (THREE, {"cost": "town,Rome,Rome,Pisa,Pisa|plant,2025,2026,2025,2026|north,1,2,3,4"}, CUBE),
    "two rows, untitled": (THREE, {"cost": ",Rome,,Pisa,|plant,2025,2026,2025,2026|north,1,2,3,4"}, CUBE, "position"),
    "two columns at the side": (THREE, {"cost": "town,plant,2025,2026|Rome,north,1,2|Pisa,north,3,4"}, CUBE),
    "a corner for the top, by other tables": (
        TWO,
        {"cost": "town,Rome,Pisa|north,1,2|south,3,4", "in": "plant,supply|north,9|south,8"},
        MATRIX,
        "going by the labels",
    ),
    "codes beside names": (
        ONE.replace("cost(plant)", "cost(plant) default 0"),
        {"a": "plant,cost|north,1|south,2", "b": "plant,cap|N,90|S,80"},
        {},
        "no label of 'plant' in common",
    ),
    "a matrix for each year": (
        THREE,
        {"cost": "Year 2025|plant,Rome,Pisa|north,1,3||Year: 2026|plant,Rome,Pisa|north,2,4"},
        CUBE,
    ),
    "a sheet for each year": (
        THREE,
        {"cost 2025": "plant,Rome,Pisa|north,1,3", "cost 2026": "plant,Rome,Pisa|north,2,4"},
        CUBE,
        "'2026' as a member of 'year', by position alone",
    ),
    "a count before the labels": (
        TWO,
        {"cost": "#,plant,Rome,Pisa|1,north,1,2|2,south,3,4"},
        MATRIX,
        "'#' is not used",
    ),
    "pandas' count": (TWO, {"cost": ",plant,Rome,Pisa|0,north,1,2|1,south,3,4"}, MATRIX, "A2:A3 are not read"),
    "a maximum": (TWO, {"cost": "plant,Rome,Pisa,Max|north,1,2,2"}, {}, "'Max' is read as a member"),
    "a mean in the middle": (
        TWO,
        {"cost": "plant,low,mean,high|north,1,2,3"},
        {"town": ["low", "mean", "high"]},
        "'mean'",
    ),
    "one row or one member": (LIST, {"cap": "plant,low,high|north,1,2"}, {}, "and 'north' is not"),
    "a year over the values": (LIST, {"cap": "site,2025|north,1|south,2"}, {}, "'site' is read as a member"),
    "a longer word": (ONE, {"in": "plant,cost|north,1||plant,capacity|north,9"}, {}, "Did you mean 'cap'"),
    "nodes called source and sink": (
        NETWORK,
        {"length": ",source,a,sink|source,,1,2||a,,,3", "arc": "source,a|source,sink|a,sink"},
        {"arc": ["source,a", "source,sink", "a,sink"], "length": {"source,a": 1, "source,sink": 2, "a,sink": 3}},
    ),
    "a small matrix with a sink": (NETWORK, {"length": "n,a,sink|source,1,2|a,,3"}, {"n": ["source", "a", "sink"]}),
    "origins below a table": (
        NETWORK + SCALARS,
        {"in": "budget,50||origin,destination,length|Rome,Pisa,3|Pisa,Bari,4"},
        LENGTHS,
    ),
    "many subtotals": (
        TWO,
        {"in": "plant,town,cost" + "".join(f"|p{k},Rome,1|p{k} total,,1" for k in range(5))},
        {"plant": ["p0", "p1", "p2", "p3", "p4"]},
        "2 more such labels, up to 'p4 total'",
    ),
    "groups over a matrix": (
        TWO,
        {"cost": ",Lazio,,Tuscany|plant,Rome,Rieti,Pisa|north,1,7,2"},
        {"town": ["Rome", "Rieti", "Pisa"]},
        "'Lazio', 'Tuscany'",
    ),
    "a glossary": (ONE, {"in": LONG, "Terms": "1,cost,what it costs|2,cap,the most|3,budget,money"}, BOTH, "A1:C3"),
    "a sheet of notes": (ONE, {"in": f"{LONG}||budget,50", "Notes": "budget,40,last year"}, BUDGET, "Notes", "'last"),
    "labels that are names": (
        "set i; set j; param c(i,j); param b(i) default 0; param k = 0;",
        {"c": "i,a,b,k|a,1,2,3|b,4,5,6|c,7,8,9|i,1,1,1|k,2,2,2"},
        {"i": ["a", "b", "c", "i", "k"], "j": ["a", "b", "k"]},
    ),
}

# The declarations, the sheets, and the place and a part of the error.
REFUSED = {
    "two loose columns": (ONE, {"in": "plant,cost (EUR),cost (USD)|north,1,2"}, "1:3", "both head 'cost'"),
    "two columns of text": (ONE, {"in": "site,owner,cost|north,us,1|south,them,2"}, "1:3", "cannot tell which"),
    "no column of values": (SCALARS, {"in": "name,min,max|budget,0,50"}, "2:2", "Head that column 'value'"),
    "two scenarios": (ONE, {"in": "Low|plant,cost|north,1||High|plant,cost|north,2"}, "7:1", "given twice"),
    "two matrices": (TWO, {"cost": f"{WIDE}||{WIDE}"}, "6:1", "given twice"),
    "a scalar twice": (SCALARS, {"in": "budget,1|budget,2"}, "2:2", "also given"),
    "repeats that differ": (YEARS, {"in": "plant,year,cost,fee|north,2025,1,7|north,2026,2,8"}, "3:1", "given twice"),
    "two currencies": (ONE, {"in": "plant,cost|north,$1|south,2 EUR"}, "3:2", "two currencies"),
    "euros with a point": (ONE, {"in": "plant,cost|north,1.200 €"}, "2:2", "could be 1.2 or 1200"),
    "a formula's error": (TWO, {"cost": "plant,Rome,Pisa|north,1,#N/A|south,3,#N/A"}, "2:3", "'#N/A'"),
    "values with no labels": (LIST, {"cap": "100|200"}, "1:1", "does not fit"),
    "half an arc": (NETWORK, {"arc": "from,to|Rome,Pisa|Pisa,"}, "3:2", "label is missing"),
}
SAVE = {"csv": save_files, "xlsx": lambda folder, sheets: save_workbook(folder / "plan.xlsx", sheets)}


@pytest.mark.parametrize("kind", SAVE)
@pytest.mark.parametrize("name", READ)
def test_read(name, kind, tmp_path):
    declarations, sheets, wanted, *doubts = READ[name]
    filler = (
        {"town": ["Rome"]} if "set town;" in declarations and "Rome" not in str(sheets) and "town" not in wanted else {}
    )
    found, warnings = read(declarations, SAVE[kind](tmp_path, sheets), filler)
    assert {symbol: found.get(symbol) for symbol in wanted} == wanted, warnings
    assert all(doubt in warnings for doubt in doubts), warnings
    assert bool(warnings) == bool(doubts), warnings


@pytest.mark.parametrize("kind", SAVE)
@pytest.mark.parametrize("name", REFUSED)
def test_refused(name, kind, tmp_path):
    declarations, sheets, place, words = REFUSED[name]
    with pytest.raises(bl.ModelError) as caught:
        read(declarations, SAVE[kind](tmp_path, sheets))
    assert f":{place}: error" in str(caught.value)
    assert words in str(caught.value)
