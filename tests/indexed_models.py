"""Seeded random indexed models that use every construct the transformers have to transpose."""

import numpy as np

# What a row over (i,t) may hold, and what an objective summed over (i,t) may.
TERMS = [
    "a(i,t) * y(i,t)",
    "sum(k, a(k,t) * y(k,t))",
    "sum(k where arc(i,k), b(k) * f(i,k,t))",
    "sum(k, f(k,i,t) - 2 * f(i,k,t)) / b(i)",
    "(if ord(t) > 1 then y(i,t-1) else w(t))",
    "sum(u where u < t, (ord(u) + 1) * w(u))",
    'b(i) * y("p",t)',
    "y(i,2)",
    "(if ord(t) + lag <= card(t) then a(i,t) * w(t+lag) else 0)",
    "sum((k,u) where a(k,u) > 2 and k != i, y(k,u) * sum(m, a(m,u)))",
    "3 * (z - b(i) * (w(t) - x(i)))",
    "f(i,i,t)",
    "smax(k, b(k)) * z",
    "sum(u where ord(u) + hop(u) <= card(u), w(u+hop(u)))",
]
BOUNDS = [">= 0", ">= 0, <= 4", "", "<= 0", ">= -1, <= 3", ">= 0, >= 1", "<= top"]


def random_indexed_model(seed, *, boxed=False):
    """With `boxed`, the follower is feasible and bounded, and the model is small enough to solve."""
    random = np.random.default_rng(seed)

    def terms(count):
        return " ".join(f"{random.choice(['+', '-'])} {term}" for term in random.choice(TERMS, count, replace=False))

    def bounds():
        return random.choice([">= 0, <= 4", ">= -1, <= 3", ">= -2, <= 0"] if boxed else BOUNDS)

    shapes = ["{} <= 9 + x(i) * b(i)", "-x(i) - 9 <= {}", "-9 <= {} <= room(i)", "-x(i) - 9 <= {} <= 9 + x(i)"]
    shapes += ["{} = 3 * s(i,t)"] if boxed else ["{} = x(i)", "x(i) >= {} - 7"]
    filters = ["", " where a(i,t) > 1", " where ord(t) = 1"]
    rows = [
        f"r{k}(i,t{random.choice(filters)}): {random.choice(shapes).format(f'({terms(2)})')};"
        for k in range(2 if boxed else 4)
    ]
    return f"""
set i = {{p, q}}; alias k = i; alias m = i; set t = 1..3; alias u = t;
set arc(i,k) = {{(p,q), (q,p), (q,q)}};
param a(i,t) = {random.integers(1, 5, (2, 3)).tolist()};
param b(i) = {random.integers(1, 4, 2).tolist()};
param room(i) default inf = {{p: 11}};
param hop(t) = [2, 1, 1]; param lag = 2; param top default {random.choice(["inf", "5"])};
leader boss {{
  var x(i) >= 0, <= 2;
  minimize goal: sum((i,t), {terms(3)}) + sum(i, x(i));
}}
follower crew {{
  var y(i,t) {bounds()}; var f(i,k,t where arc(i,k)) {bounds()}; var w(t) {bounds()}; var z {bounds()};
  {"var s(i,t);" * boxed}
  {random.choice(["minimize", "maximize"])} aim: sum((i,t), {terms(4)} + x(i) * y(i,t)) + 5;
  {" ".join(rows)}
}}
"""
