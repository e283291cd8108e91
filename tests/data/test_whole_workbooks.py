"""Three models, each with a workbook as its planner might keep it. Each solves as it does from plain data."""

import datetime
import warnings

import pytest
from data.sheets import cells_of, contents, save_workbook

import bilevel_dsl as bl

TARIFF = """
set hour; set home; param wholesale(hour) "spot price"; param base(home,hour) default 0; param energy(home);
param awake(home,hour) default 1; param power(home); param ceiling; param average;
leader retailer { var price(hour) >= 0, <= ceiling; fair: sum(hour, price(hour)) <= average * card(hour);
  maximize margin: sum((home,hour), (price(hour) - wholesale(hour)) * (base(home,hour) + use(home,hour))); }
follower household(home) { var use(home,hour) >= 0, <= power(home) * awake(home,hour);
  minimize bill: sum(hour, price(hour) * use(home,hour)); need(home): sum(hour, use(home,hour)) = energy(home); }"""
HOURS = [datetime.time(0), datetime.time(8), datetime.time(16)]
TARIFF_BOOK = {
    "Read me": "Tariff study||ceiling,the most that we may charge|base,what cannot be moved",
    "Market": [
        [None, "Day-ahead market"],
        [],
        [None, "Hour", "Spot price (ct/kWh)", None, None, "Assumption", "Unit", "Value"],
        [None, HOURS[0], 4, None, None, "Ceiling", "ct", 30],
        [None, HOURS[1], 9, None, None, "Average", "ct", 20],
        [None, HOURS[2], 14],
        [None, "Average", 9],
    ],
    "Households": cells_of(
        "Home,Flat 1,Farm|Energy (kWh),3,8|Power [kW],2,5||Base (kWh)|hour \\ home,Flat 1,Farm,Total"
        "|0:00,1,,1|8:00,2,4,6|16:00,3,1,4||Awake|Home,0:00,8:00,16:00|Flat 1,no,yes,yes"
    ),
}
TARIFF_DATA = {
    "wholesale": {"00:00:00": 4, "08:00:00": 9, "16:00:00": 14},
    "energy": {"Flat 1": 3, "Farm": 8},
    "power": {"Flat 1": 2, "Farm": 5},
    "base": {"Flat 1": [1, 2, 3], "Farm": [None, 4, 1]},
    "awake": {"Flat 1": [0, 1, 1]},
    "ceiling": 30,
    "average": 20,
}

PATROL = """
set node; alias next = node; set road(node,next); param minutes(road); param delay(road) default 0;
param entry in node; param exit in node; param patrols;
leader police { var watch(road) binary; few: sum(road, watch(road)) <= patrols; maximize late: trip; }
follower smuggler { var go(road) >= 0; minimize trip: sum(road, (minutes(road) + delay(road) * watch(road)) * go(road));
  flow(node): sum(road(node,next), go(node,next)) - sum(road(next,node), go(next,node))
    = (if node = entry then 1 else 0) - (if node = exit then 1 else 0); }"""
PATROL_BOOK = {
    "Roads": "Road register||No.,Destination,Origin,Minutes,Delay (min),Surface|1,Ford,Port,10,30,tar|2,Pass,,25,5,mud"
    "||3,City,Ford,20,,tar|4,City,Pass,15,40,tar,closed in winter||Source: survey of May",
    "Plan": "entry,Port|exit,CITY|Patrols:,1",
}
PATROL_DATA = {
    "minutes": {"Port": {"Ford": 10, "Pass": 25}, "Ford": {"City": 20}, "Pass": {"City": 15}},
    "delay": {"Port": {"Ford": 30, "Pass": 5}, "Pass": {"City": 40}},
    **{"entry": "Port", "exit": "City", "patrols": 1},
}

GRANTS = """
set farm; set crop; set season = {wet, dry}; param profit(farm,crop,season); param runoff(crop,season);
param land(farm); set organic(farm); param grant;
leader ministry { var pay(crop) binary; one: sum(crop, pay(crop)) <= 1;
  minimize harm: sum((farm,crop,season) where not organic(farm), runoff(crop,season) * area(farm,crop,season)); }
follower grower(farm) { var area(farm,crop,season) >= 0;
  field(farm,season): sum(crop, area(farm,crop,season)) <= land(farm);
  maximize income: sum((crop,season), (profit(farm,crop,season) + grant * pay(crop)) * area(farm,crop,season)); }"""
GRANTS_BOOK = {
    "Profits": ",Rice,,Beans,|Farm code,Wet,Dry,Wet,Dry|001,$900,$300,$700,($50)"
    '|002,"$1,100",$400,$950,$450||Grant,$250',
    "Register": "Farm code,Owner,Land (ha),Organic?,,Crop,Season,Runoff|001,Co-op,12,FALSE,,Rice,wet,9"
    "|002,Estate,30,TRUE,,,dry,4|,,,,,Beans,wet,2|,,,,,,dry,1",
}
GRANTS_DATA = {
    "profit": {"001": {"Rice": [900, 300], "Beans": [700, -50]}, "002": {"Rice": [1100, 400], "Beans": [950, 450]}},
    "runoff": {"Rice": [9, 4], "Beans": [2, 1]},
    **{"land": {"001": 12, "002": 30}, "organic": ["002"], "grant": 250},
}

# The model, its workbook and merged cells, the same data written plainly, and a part of each warning.
STUDIES = {
    "tariff": (TARIFF, TARIFF_BOOK, [], TARIFF_DATA, ["Read me", "'Average' holds sums", "'Total' holds sums"]),
    "patrol": (
        PATROL,
        PATROL_BOOK,
        ["Roads!C4:C5"],
        PATROL_DATA,
        ["'No.'", "'Surface'", "closed in winter", "'CITY' is read as 'City'"],
    ),
    "grants": (
        GRANTS,
        GRANTS_BOOK,
        ["Profits!B1:C1", "Profits!D1:E1", "Register!F2:F3", "Register!F4:F5"],
        GRANTS_DATA,
        ["'Owner'", "'Wet' is read as 'wet'"],
    ),
}


def in_any_order(model):
    found = contents(model._instance)
    return {name: sorted(content) if isinstance(content, list) else content for name, content in found.items()}


@pytest.mark.parametrize("name", STUDIES)
def test_a_planners_workbook(name, tmp_path):
    text, sheets, merged, data, doubts = STUDIES[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = bl.loads(text, save_workbook(tmp_path / "plan.xlsx", sheets, merged))
    said = [str(warning.message) for warning in caught]
    plain = bl.loads(text, data)
    assert in_any_order(model) == in_any_order(plain), said
    assert all(any(doubt in warning for warning in said) for doubt in doubts), said
    assert all(any(doubt in warning for doubt in doubts) for warning in said), said
    assert model.solve().objective == pytest.approx(plain.solve().objective)
