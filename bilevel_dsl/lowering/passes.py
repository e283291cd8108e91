"""The passes of lowering, in order."""

from contextlib import suppress
from dataclasses import replace

from bilevel_dsl.analysis.frozen import coefficient_obstacle, coefficient_products
from bilevel_dsl.analysis.nonlinear.kinds import is_curved
from bilevel_dsl.ground.grounder import Grounded, evaluating
from bilevel_dsl.ground.store import Store
from bilevel_dsl.language.walk import is_beyond_quadratic
from bilevel_dsl.lowering.coefficients import conditions_of
from bilevel_dsl.lowering.digits import NoSwitch, lower_to_digits
from bilevel_dsl.lowering.draft import Filler
from bilevel_dsl.lowering.exact_extrema import lower_extrema
from bilevel_dsl.lowering.given_products import lower_given_products
from bilevel_dsl.lowering.lowered import Lowered
from bilevel_dsl.lowering.needs import has_extrema, has_products_to_lower
from bilevel_dsl.lowering.switches import lower_switches


def lower(store: Store, *, switches: bool = True) -> Lowered:
    """Without `switches`, a follower's products stay as they are, which is all that verifying a point needs."""
    fillers: list[Filler] = []
    with evaluating(store.model):
        if has_extrema(store.model):
            store.bind_all()
            store, fillers = lower_extrema(store)
        grounded = Grounded(store)
        if has_products_to_lower(store.model):
            store, more = lower_given_products(grounded)
            fillers += more
            grounded = _regrounded(grounded, store)
        if switches and has_products_to_lower(store.model):
            with suppress(NoSwitch):
                store, digits = lower_to_digits(grounded)
                store, more = lower_switches(_regrounded(grounded, store))
                fillers += digits + more
                grounded = Grounded(store)
        problem = grounded.problem
        has_coefficients = len(coefficient_products(problem)) and not is_beyond_quadratic(grounded.store.model)
        if switches and has_coefficients and not is_curved(problem) and not coefficient_obstacle(problem):
            problem = replace(problem, conditions=conditions_of(grounded))
    return Lowered(grounded, problem, tuple(fillers))


def _regrounded(grounded: Grounded, store: Store) -> Grounded:
    return grounded if store.model == grounded.store.model else Grounded(store)
