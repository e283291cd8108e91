"""A model as text, with data from Python, solved for several values of a parameter."""

import bilevel_dsl as bl

TEXT = """
set crop;
param profit(crop);
param water(crop) "per hectare";
param food(crop);
param land default 100;

leader agency {
  var quota >= 0, <= 500 "water granted";
  maximize welfare: sum(crop, food(crop) * area(crop)) - 0.5 * quota;
}

follower farm {
  var area(crop) >= 0;
  maximize income: sum(crop, profit(crop) * area(crop));
  field: sum(crop, area(crop)) <= land;
  irrigation: sum(crop, water(crop) * area(crop)) <= quota;
}
"""
DATA = {"profit": {"wheat": 2, "cotton": 5}, "water": {"wheat": 1, "cotton": 4}, "food": {"wheat": 3, "cotton": 0}}

for land in (50, 100, 200):
    result = bl.loads(TEXT, DATA, set={"land": land}).solve()
    print(f"land {land}: {result.status}, quota {result['quota']:g}, area {result['area']}")
