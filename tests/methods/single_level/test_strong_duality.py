import pytest
from helpers import MODELS, assert_optimum, close, error_of, toy
from oracle import optimum, random_case, text_of

import bilevel_dsl as bl


@pytest.mark.parametrize("seed", range(6))
def test_strong_duality_with_continuous_links_keeps_products(seed):
    case = random_case(seed)
    result = bl.loads(text_of(case)).solve("strong-duality", solver=["scip", "gurobi"][seed % 2])
    assert_optimum(result, optimum(case))


@pytest.mark.parametrize("method", ["auto", "kkt", "strong-duality"])
@pytest.mark.parametrize(("name", "value"), [("tolls", 360), ("bidding", 20000)])
def test_prices_and_products(name, value, method):
    assert_optimum(bl.load(MODELS / f"{name}.bl").solve(method), value)


@pytest.mark.parametrize("name", ["tolls", "bidding"])
def test_strong_duality_makes_the_leaders_product_linear(name):
    assert "[" not in bl.load(MODELS / f"{name}.bl").emit("lp")


def test_integer_tolls_on_every_exact_method():
    model = bl.loads((MODELS / "tolls.bl").read_text().replace("toll(tolled) >= 0", "toll(tolled) integer >= 0"))
    for method in ("kkt", "strong-duality", "benders"):
        assert_optimum(model.solve(method), 360)


@pytest.mark.parametrize("scale", [1, 1e4, -1e-3])
@pytest.mark.parametrize(
    ("sense", "row", "slope"),
    [("minimize", "y >= 2", 3), ("maximize", "y <= 2", 3), ("minimize", "2 <= y", -3), ("maximize", "y = 2", 3)],
)
def test_dual_is_the_change_per_unit_of_right_hand_side(sense, row, slope, scale):
    left, op, right = row.split()
    op = op if scale > 0 else op.translate(str.maketrans("<>", "><"))
    text = toy("minimize g: dual(c);", f"var y; {sense} f: 3 * y; c: {scale} * {left} {op} {scale} * {right};")
    result = bl.loads(text).solve()
    assert (result.objective * scale, result.duals["c"] * scale) == (close(slope), close(slope))


def test_a_wrong_dual_does_not_verify():
    model = bl.load(MODELS / "bidding.bl")
    solution = model.solve().to_dict()
    assert model.verify(solution).feasible
    assert not model.verify(solution | {"duals": {"balance": 2000}}).feasible


@pytest.mark.parametrize("method", ["auto", "strong-duality"])
def test_convex_quadratic_follower(method):
    text = toy("var q >= 0, <= 13; maximize g: (12 - q - a) * q;", "var a >= 0; maximize f: (12 - q - a) * a;")
    assert bl.loads(text).solve(method).objective == pytest.approx(18, abs=1e-4)


@pytest.mark.parametrize(
    "objective", ["minimize loss: -a^2", "maximize loss: a^2", "minimize loss: a^2 + b^2 + 3 * a * b"]
)
def test_nonconvex_follower_is_refused_by_name(objective):
    text = toy("minimize g: a;", f"var a >= 0, <= 1; var b >= 0, <= 1; {objective};")
    assert "'loss' is not proved con" in error_of(text, method="strong-duality")
