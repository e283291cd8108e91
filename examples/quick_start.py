"""Load a model, solve it, and read the answer."""

from pathlib import Path

import bilevel_dsl as bl

MODELS = Path(__file__).resolve().parent.parent / "models"

model = bl.load(MODELS / "bfndl.bl")
result = model.solve(time_limit=60)
print(result.status, result.objective)
print("open sites:", [site for site, opened in result["x"].items() if opened])
print(result.to_frame("y").query("y > 0").head())
print("verified again:", model.verify(result).feasible)
