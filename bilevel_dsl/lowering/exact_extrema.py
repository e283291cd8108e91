"""What keeps a helper t >= max of the a_i from exceeding the maximum, where some player would gain by that.

Let each piece lie in [L_i, U_i]. It is a *candidate* if it can exceed all others, that is if U_i > max of the L_j; the
piece with the greatest L always is one. With a single candidate, t <= a_i is all that is needed. Otherwise one is
picked:

    sum of the z_i = 1,    z_i binary,    t <= a_i + M_i (1 - z_i),    M_i = (max of U_j over j != i) - L_i

The pick makes t = a_i, and M_i admits the maximum whichever piece has it. Without finite M_i the leader gets
`z_i >= 0 complements t >= a_i` with a continuous z, which KKT methods write as SOS1 sets. A follower cannot have those.

If U_i only just equals the greatest L_j, the row t >= a_i can be tight, and take over the dual of a row that U_i rests
on. Where the leader uses that dual, the piece therefore stays a candidate.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_dsl.analysis.intervals import Range, with_atoms
from bilevel_dsl.ground.grounder import Grounded
from bilevel_dsl.ground.store import Store
from bilevel_dsl.language import ast
from bilevel_dsl.lowering.adversary import Dependence, adversary_of
from bilevel_dsl.lowering.boxes import Box, is_integral, priced_players
from bilevel_dsl.lowering.draft import Draft, Filler, reference
from bilevel_dsl.lowering.extrema import Extremum, Lifting
from bilevel_dsl.lowering.pieces import Pieces
from bilevel_dsl.lowering.pushes import Pushes
from bilevel_dsl.problem.arrays import Floats, Mask, group_sum
from bilevel_dsl.problem.bilevel import LEADER
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.symbolic.algebra import ONE, ZERO, Term, as_term, as_terms, relation, summed, total


def lower_extrema(store: Store) -> tuple[Store, list[Filler]]:
    draft = Draft(store)
    lifting = Lifting(draft)
    players = lifting.players()
    _Closing(draft, lifting.extrema, Grounded(draft.finished(players))).close_all()
    return draft.finished(players), draft.fillers


class _Role(NamedTuple):
    owner: ast.Player
    is_seen: bool  # it may stand in a follower's row
    is_worst_value: bool  # over a pessimistic follower's answers, so that one answer does not tell its value


class _Closing:
    """Works on the problem in which every helper has its rows t >= a_i and nothing more."""

    def __init__(self, draft: Draft, extrema: list[Extremum], grounded: Grounded) -> None:
        self._draft = draft
        self._extrema = extrema
        self._problem = problem = grounded.problem
        self._pieces = [Pieces.of(extremum, grounded) for extremum in extrema]
        self._integer = problem.integer.copy()
        self._declared, self._leaders, self._followers = (
            Box.declared(problem),
            Box.of_leader(problem),
            Box.of_followers(problem),
        )
        self._priced = priced_players(problem)
        self._unpriced = Box.of_followers(problem, problem.dual_rows) if self._priced else self._followers

        piece_rows = {row.name for extremum in extrema for row in extremum.rows}
        self._statement_rows = np.ones(problem.height, bool)
        for family in problem.row_names:
            self._statement_rows[family.slice] = not (family.is_helper and family.name in piece_rows)

    def close_all(self) -> None:
        pushes = self._pushes(self._bound_helpers())
        adversaries, at_worst = self._adversaries(pushes)
        moved = [each.statement for each in self._extrema if each.variable.name in adversaries]
        for extremum, pieces in zip(self._extrema, self._pieces):
            name = extremum.variable.name
            is_pushed_up = pushes.up if (extremum.sign > 0) != (name in adversaries) else pushes.down
            role = _Role(
                owner=adversaries.get(name, extremum.owner),
                is_seen=extremum.owner is not extremum.user or extremum.statement in moved,
                is_worst_value=name in at_worst,
            )
            picks = self._close(extremum, pieces, role, is_pushed_up[pieces.columns])
            if not role.is_worst_value:
                self._draft.fillers.append(_filler(extremum, picks))

    def _bound_helpers(self) -> Range:
        """Put the helpers' true ranges into the boxes. Return a box that holds with slack helpers too."""
        slack = self._followers.columns.copy()
        for extremum, pieces in zip(self._extrema, self._pieces):
            sign = np.full(pieces.frame.size, float(extremum.sign))
            for box in dict.fromkeys((self._declared, self._leaders, self._unpriced, self._followers)):
                true = self._true_range(extremum, pieces, box.range(pieces.expressions))
                box.put(pieces.columns, true.scaled(sign))
            slack.put(pieces.columns, Range(true.low, true.high + np.inf).scaled(sign))
        return with_atoms(self._problem.atoms, slack)

    @staticmethod
    def _true_range(extremum: Extremum, pieces: Pieces, ranges: Range) -> Range:
        """Return the range of the maximum."""
        low, high = pieces.range_of_greatest(ranges)
        return Range(np.maximum(low, 0.0) if extremum.function == "abs" else low, high)

    def _pushes(self, slack: Range) -> Pushes:
        pushes = Pushes.of_statements(self._problem, self._statement_rows, self._declared, slack)
        for extremum, pieces in reversed(list(zip(self._extrema, self._pieces))):
            if extremum.owner is not extremum.user:  # a follower takes it as given, so it must be right
                pushes.down[pieces.columns] = pushes.up[pieces.columns] = True
            columns = pieces.columns[pieces.member]
            down, up = (pushes.down[columns], pushes.up[columns])[:: extremum.sign]
            pushes.add(pieces.expressions, down, up, self._problem.column_owner[columns] == LEADER)
        return pushes

    def _adversaries(self, pushes: Pushes) -> tuple[dict[str, ast.Player], set[str]]:
        """Return the helpers that move to a pessimistic follower, and those that stay as its worst value."""
        problem = self._problem
        if not problem.pessimistic.any() or problem.atoms:  # a pessimistic nonlinear model is refused later
            return {}, set()
        leaders = [pair for pair in zip(self._extrema, self._pieces) if pair[0].user.role == "leader"]
        dependence = Dependence(problem, [pieces for _, pieces in leaders])
        dependent = [(extremum, pieces) for extremum, pieces in leaders if dependence.followers(pieces).nnz]
        not_alone = dependence.not_alone(self._statement_rows)
        moving = [
            extremum.statement
            for extremum, pieces in dependent
            if (not_alone | (pushes.up if extremum.sign > 0 else pushes.down))[pieces.columns].any()
        ]
        adversaries = {
            extremum.variable.name: adversary_of(extremum, pieces, dependence, problem, self._draft.model)
            for extremum, pieces in dependent
            if extremum.statement in moving
        }
        return adversaries, {extremum.variable.name for extremum, _ in dependent} - adversaries.keys()

    def _close(self, extremum: Extremum, pieces: Pieces, role: _Role, exact: Mask) -> list[ast.Var | None]:
        """Give the helper to its owner, make the members `exact`, and return the picks of each piece."""
        owner = role.owner
        box = self._leaders if owner.role == "leader" else self._followers
        ranges = box.range(pieces.expressions)
        ranges = box.completed(pieces.expressions, ranges, exact[pieces.member])
        judged = ranges
        if owner.name in self._priced:
            judged = ranges.padded().within(self._unpriced.range(pieces.expressions))
        is_greatest = pieces.first_greatest(ranges.low)
        is_candidate = is_greatest | (judged.high > pieces.greatest(judged.low)[pieces.member])
        is_candidate &= exact[pieces.member]
        is_contested = group_sum(pieces.member, is_candidate.astype(float), pieces.frame.size) > 1

        is_integer = all(variable.kind for variable in owner.variables)
        is_continuous = owner.role == "follower" and not is_integer and not is_contested.any()
        if is_continuous or owner.name in self._priced:
            ranges = ranges.padded().within(self._declared.range(pieces.expressions))
        # A continuous helper would keep the methods for integer followers from a model that is otherwise all integer.
        stays_whole = is_integer if owner.role == "follower" else role.is_seen
        kind = "integer" if stays_whole and is_integral(pieces.expressions, self._integer) else ""
        self._integer[pieces.columns] = bool(kind)
        true = self._true_range(extremum, pieces, ranges)
        bounds = () if role.is_worst_value else self._bounds(extremum, pieces, true, both=bool(kind))
        self._draft.withdraw(extremum.variable.name, *(row.name for row in extremum.rows))
        self._draft.add(owner.name, replace(extremum.variable, kind=kind, bounds=bounds), *extremum.rows)
        if not exact.any():
            return []

        rivals = pieces.greatest_other(np.where(is_candidate, ranges.high, -np.inf))
        big_m = np.where(is_candidate & is_contested[pieces.member], np.maximum(rivals - ranges.low, 0.0), 0.0)
        if owner.role == "follower" and not np.isfinite(big_m).all():
            raise _no_bounds(extremum, owner)
        return self._add_picks(extremum, pieces, owner, is_candidate, is_contested, big_m)

    def _bounds(self, extremum: Extremum, pieces: Pieces, true: Range, *, both: bool) -> tuple[ast.Bound, ...]:
        """Return the bound on the side that the pieces' rows leave open, or `both`, where they are finite."""
        variable = extremum.variable
        low, high = true.scaled(np.full(pieces.frame.size, float(extremum.sign)))
        ends = [(">=", "least", low), ("<=", "most", high)][:: extremum.sign]
        return tuple(
            ast.Bound(op, self._draft.constant(f"{variable.name}_{word}", variable.domain, pieces.frame, end))
            for op, word, end in (ends if both else ends[1:])
            if np.isfinite(end).any()
        )

    def _add_picks(
        self,
        extremum: Extremum,
        pieces: Pieces,
        owner: ast.Player,
        is_candidate: Mask,
        is_contested: Mask,
        big_m: Floats,
    ) -> list[ast.Var | None]:
        draft, name, span = self._draft, extremum.variable.name, extremum.variable.span
        fresh = draft.naming.fresh
        has_constants = bool(np.isfinite(big_m).all())
        is_picked = is_candidate & is_contested[pieces.member]
        picks: list[ast.Var | None] = []
        count: list[Term] = []
        parts = zip(extremum.pieces, extremum.rows, pieces.frames, *map(pieces.split, (is_candidate, is_picked, big_m)))
        for piece, row, frame, candidate, picked, constants in parts:
            equal = replace(row.relation, ops=("<=" if extremum.sign > 0 else ">=",))
            if only := draft.restricted(f"{name}_settled", row.domain, frame, candidate & ~picked):
                draft.add(owner.name, ast.Constraint(fresh(f"{name}_only"), only, equal, span=span))
            domain = draft.restricted(f"{name}_open", row.domain, frame, picked)
            if domain is None:
                picks.append(None)
                continue
            description = f"it picks a piece of the {extremum.variable.description}, which is not convex there"
            pick = ast.Var(fresh(f"{name}_pick"), domain, "binary", description=description, span=span)
            if has_constants:
                constant = draft.constant(
                    f"{name}_gap", domain, frame.take(np.flatnonzero(picked)), constants[picked], "proved big-M"
                )
                room = Term(extremum.sign) * as_term(constant) * as_term(ast.Add((ONE, ast.Negate(reference(pick)))))
                tight = replace(equal, operands=(equal.operands[0], total([*as_terms(piece.expression), room])))
                draft.add(owner.name, pick, ast.Constraint(fresh(f"{name}_picked"), domain, tight, span=span))
            else:
                pick = replace(pick, kind="", bounds=(ast.Bound(">=", ZERO), ast.Bound("<=", ONE)))
                unpicked = relation(reference(pick), ">=", ZERO)
                draft.add(
                    owner.name, pick, ast.Constraint(fresh(f"{name}_picked"), domain, row.relation, unpicked, span=span)
                )
            picks.append(pick)
            count.append(summed(piece.over) * as_term(reference(pick)))
        if contested := draft.restricted(f"{name}_contested", extremum.variable.domain, pieces.frame, is_contested):
            draft.add(
                owner.name, ast.Constraint(fresh(f"{name}_one"), contested, relation(total(count), "=", ONE), span=span)
            )
        return picks


def _no_bounds(extremum: Extremum, owner: ast.Player) -> ModelError:
    purpose = "is not convex for" if owner is extremum.user else "has to be taken at the worst answer of"
    message = (
        f"this '{extremum.function}' {purpose} the follower '{owner.name}', which needs bounds on what is inside it"
    )
    return ModelError(message, extremum.variable.span, "Give those variables bounds.")


def _filler(extremum: Extremum, picks: list[ast.Var | None]) -> Filler:
    def fill(grounded: Grounded, point: Floats) -> None:
        pieces = Pieces.of(extremum, grounded)
        values = pieces.expressions.evaluate(point)
        point[pieces.columns] = extremum.sign * pieces.greatest(values)
        present = [
            (pick, grounded.store.truth(pick.domain.where, frame) if pick.domain.where else np.ones(frame.size, bool))
            if pick
            else (pick, np.zeros(frame.size, bool))
            for pick, frame in zip(picks, pieces.frames)
        ]
        if not present:
            return
        is_best = pieces.first_greatest(np.where(np.concatenate([mask for _, mask in present]), values, -np.inf))
        chosen = np.where(np.isnan(point[pieces.columns])[pieces.member], np.nan, is_best)
        for (pick, mask), frame, part in zip(present, pieces.frames, pieces.split(chosen)):
            if pick:
                point[grounded.columns_at(pick, frame.take(np.flatnonzero(mask)))] = part[mask]

    return fill
