"""Newton's method on the active rows, which takes a solver's answer to a stationary point with all its digits.

A global solver stops within a tolerance e of the optimal *value*. Where the objective is flat, the *point* is then off
by sqrt(e) or more, and the leader's objective with it. So the tight rows and bounds are held as equalities, and

    | H + d I    J' | | step     |       | gradient - J' u |
    | J        - d I | | - u's step |  = - | row - side      |

is solved again and again, where H is the Hessian of the Lagrangian and J the Jacobian of those rows. The small d keeps
the system regular, and leaves the point where it is among equally good answers. A row or bound that would be crossed
becomes tight. The result is only a candidate: it proves nothing until it is compared with a bound.
"""

import numpy as np

from bilevel_dsl.analysis.nonlinear.derivatives import Derivatives
from bilevel_dsl.analysis.nonlinear.programs import snapped, variables_of, violations
from bilevel_dsl.problem.arrays import Floats, Mask, Sparse, entries, group_max, scale_rows, touches
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.program import Program

_TIGHT = 2e-7  # a row or bound with less slack counts as tight; twice the solvers' tolerance
_NEAR = 1e-9  # and a bound of a variable that is in a tight row, where any step would break that row
_FULL_STEPS = 80  # at a degenerate optimum each gains only a constant factor
_PRIMAL_DAMPING = 1e-8  # of the gradient's size
_DUAL_DAMPING = 1e-12
_LAST_DIGITS = 4e-15  # a residual of this share of its terms is rounding
_LEAST_STEP = 1e-11
_FEASIBLE = 1e-11  # of a row's size


def is_feasible(program: Program, point: Floats) -> bool:
    """Whether the rows hold up to rounding, and not just within a solver's tolerance."""
    return bool((violations(program, point) <= _FEASIBLE * (1 + program.bodies.magnitude(point))).all())


def polished(program: Program, start: Floats, clock: Clock) -> Floats | None:
    """Return a feasible stationary point near the start, with the same integers; None if the steps do not settle."""
    with np.errstate(all="ignore"):
        newton = _Newton(program, snapped(program, start))
        full_steps = 0
        while full_steps < _FULL_STEPS:
            clock.check()
            step = newton.step()
            if step is None:
                return None
            if newton.move(step):
                full_steps += 1
                if (np.abs(step) <= _LEAST_STEP * (1 + np.abs(newton.point))).all():
                    return newton.point if is_feasible(program, newton.point) else None
    return None


class _Newton:
    """`_side` is the value at which each tight row is held, and NaN for the other rows."""

    def __init__(self, program: Program, point: Floats) -> None:
        self._program = program
        self._duals = np.zeros(program.height)
        activity, room = program.bodies.evaluate(point), _TIGHT * (1 + program.bodies.magnitude(point))
        at_lower, at_upper = activity - program.row_lower <= room, program.row_upper - activity <= room
        self._side = np.select([at_lower, at_upper], [program.row_lower, program.row_upper], np.nan)

        movable = variables_of(program) & ~program.integer & (program.lower < program.upper)
        derivatives = Derivatives(program.atoms, point, movable)
        gradient = derivatives.gradient(program.objective)
        in_tight_row = touches(derivatives.jacobian(program.bodies).T, at_lower | at_upper)
        near = np.where(in_tight_row, _NEAR, _TIGHT) * (1 + np.abs(point))
        # A variable that is in no tight row leaves its bound if that pays.
        stays_low = (point - program.lower <= near) & (in_tight_row | ~(gradient < 0))
        stays_high = (program.upper - point <= near) & (in_tight_row | ~(gradient > 0))
        self._free: Mask = movable & ~stays_low & ~stays_high & np.isfinite(gradient)
        self.point = snapped(
            program, np.select([movable & stays_low, movable & stays_high], [program.lower, program.upper], point)
        )
        self._has_duals = False

    def step(self) -> Floats | None:
        """Return Newton's step, which is zero at a stationary point. None if there is none."""
        program, point = self._program, self.point
        derivatives = Derivatives(program.atoms, point, self._free)
        self._jacobian = derivatives.jacobian(program.bodies)
        free, step = np.flatnonzero(self._free), np.zeros(program.width)
        row, _, slope = entries(self._jacobian)
        sizes = group_max(row, np.abs(slope), program.height, 0.0)
        tight = np.flatnonzero(~np.isnan(self._side) & (sizes > 0))
        normals = scale_rows(self._jacobian[tight], 1 / sizes[tight])[:, free]
        gradient = derivatives.gradient(program.objective)[free]
        miss = program.bodies.evaluate(point)[tight] - self._side[tight]
        if not len(free):
            return step
        if not self._has_duals and len(tight):  # by least squares, since the first Hessian needs them
            solution = _solved(None, 1.0, normals, -gradient, np.zeros(len(tight)))
            self._duals[tight] = 0.0 if solution is None else -solution[len(free) :] / sizes[tight]
            self._has_duals = True
        residual = gradient - normals.T @ (self._duals[tight] * sizes[tight])
        size = np.abs(gradient).max()
        holds = np.abs(miss) <= _LAST_DIGITS * program.bodies.magnitude(point)[tight]
        if holds.all() and (np.abs(residual) <= _LAST_DIGITS * size).all():
            return step

        hessian = derivatives.hessian([(program.objective, np.ones(1)), (program.bodies, -self._duals)])
        damping = _PRIMAL_DAMPING * size or 1.0
        solution = _solved(hessian[free][:, free], damping, normals, -residual, -miss / sizes[tight])
        if solution is None:
            return None
        step[free] = solution[: len(free)]
        self._duals[tight] -= solution[len(free) :] / sizes[tight]
        return step

    def move(self, step: Floats) -> bool:
        """Go along the step until a bound or a linearised row blocks it. Return whether nothing did."""
        program = self._program
        change, activity = self._jacobian @ step, program.bodies.evaluate(self.point)
        bound = np.where(step > 0, program.upper, program.lower)
        side = np.where(change > 0, program.row_upper, program.row_lower)
        to_bound = np.where(step != 0, (bound - self.point) / step, np.inf)
        to_side = np.where((change != 0) & np.isnan(self._side), (side - activity) / change, np.inf)
        length = max(min(1.0, to_bound.min(initial=1.0), to_side.min(initial=1.0)), 0.0)
        self.point = snapped(program, np.where(to_bound <= length, bound, self.point + length * step))
        self._free &= ~(to_bound <= length)
        self._side = np.where(to_side <= length, side, self._side)
        return not ((to_bound <= length).any() or (to_side <= length).any())


def _solved(hessian: Sparse | None, damping: float, normals: Sparse, top: Floats, bottom: Floats) -> Floats | None:
    """Solve the system in the heading, with the right side (top, bottom)."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    count, size = len(top), len(top) + len(bottom)
    row, column, value = entries(normals)
    diagonal = np.arange(size), np.arange(size), np.r_[np.full(count, damping), np.full(len(bottom), -_DUAL_DAMPING)]
    parts = [diagonal, (count + row, column, value), (column, count + row, value)]
    if hessian is not None:
        parts.append(entries(hessian))
    rows, columns, values = map(np.concatenate, zip(*parts))
    if not (np.isfinite(values).all() and np.isfinite(top).all() and np.isfinite(bottom).all()):
        return None
    try:
        solution = splu(coo_array((values, (rows, columns)), shape=(size, size)).tocsc()).solve(np.r_[top, bottom])
    except RuntimeError:  # it is singular
        return None
    return solution if np.isfinite(solution).all() else None
