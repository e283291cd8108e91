"""The followers of a nonlinear problem as independent blocks, each with a small program of its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bilevel_dsl.analysis.intervals import Range, argument_range
from bilevel_dsl.analysis.nonlinear.curvature import Curvature
from bilevel_dsl.analysis.nonlinear.programs import (
    box_of,
    curved_rows,
    part_of,
    rows_with,
    variables_of,
    with_box,
)
from bilevel_dsl.analysis.scaling import cost_weights
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, components
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program


@dataclass(frozen=True, eq=False)
class Shape:
    """What the rules of `curvature.py` prove of a program, in some of its variables."""

    curvature: Curvature
    convex_objective: bool
    convex_rows: Mask  # convex below a finite upper side, and concave above a finite lower one
    affine_rows: Mask

    @property
    def is_convex(self) -> bool:
        return self.convex_objective and bool(self.convex_rows.all())


def shape_of(program: Program, variables: Mask) -> Shape:
    """The box is cut into parts only if the whole of it proves too little."""
    for cut in (False, True):
        curvature = Curvature(program.atoms, box_of(program), variables, cut=cut)
        convex, concave = curvature.pieces(program.bodies).shapes()
        convex_rows = (convex | np.isinf(program.row_upper)) & (concave | np.isinf(program.row_lower))
        shape = Shape(
            curvature, bool(curvature.pieces(program.objective).shapes()[0][0]), convex_rows, convex & concave
        )
        if shape.is_convex:
            break
    return shape


@dataclass(frozen=True, eq=False)
class Block:
    """Some variables of one follower, which share no row and no term of its objective with its others.

    Attributes:
        owner: The follower.
        columns: Where the program's columns are in the problem.
        rows: Where its rows are.
        program: The block's problem, with the bounds that were declared. The objective has only the terms that depend
            on the block's own variables, times `weight`.
        own: Which of the program's columns the follower chooses.
        weight: A power of two.
        box: For the own variables, bounds that keep every optimal answer. For the others, bounds that hold at every
            bilevel feasible point.
    """

    owner: int
    columns: Ints
    rows: Ints
    program: Program
    own: Mask
    weight: float
    box: Range

    @cached_property
    def given(self) -> Mask:
        """The other players' variables that the block sees."""
        return variables_of(self.program) & ~self.own

    @cached_property
    def continuous(self) -> Mask:
        return self.own & ~self.program.integer

    @cached_property
    def boxed(self) -> Program:
        return with_box(self.program, self.box)

    @cached_property
    def shape(self) -> Shape:
        return shape_of(self.boxed, self.own)

    @property
    def is_integer(self) -> bool:
        return bool(self.program.integer[self.own].any())

    @property
    def is_convex(self) -> bool:
        """Whether it is proved that at each decision the block is a continuous convex program."""
        return not self.is_integer and self.shape.is_convex

    @cached_property
    def curved_rows(self) -> Mask:
        """The rows that are not linear, with numbers as coefficients, in the continuous own variables."""
        return curved_rows(self.program, self.continuous)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether no root is taken of what depends on a continuous own variable and can be zero."""
        atoms = self.program.atoms
        varies = atoms.depending_on(self.continuous)[atoms.columns]
        return not (atoms.functions.is_root & varies & (argument_range(atoms, box_of(self.boxed)).low <= 0)).any()

    @property
    def rows_move(self) -> bool:
        """Whether a continuous variable of another player is in the rows."""
        return bool(rows_with(self.program, self.given & ~self.program.integer).any())

    def value(self, point: Floats) -> float:
        return self.program.value(point)

    def size(self, point: Floats) -> float:
        """What a tolerance on the objective is relative to: the sum of its terms' sizes, or one if that is more."""
        return max(1.0, float(self.program.objective.magnitude(point)[0]))


def split(problem: Problem, whole: Program) -> Iterator[Block]:
    """Yield the blocks of all followers, with their declared bounds as boxes. `whole` is the high-point program."""
    for owner in range(problem.follower_count):
        own = problem.column_owner == owner
        rows = np.flatnonzero(problem.row_owner == owner)
        follower, columns = part_of(whole, problem.follower_objectives.at(np.array([owner])), rows, own)
        yield from _blocks_of(owner, follower, columns, rows, own[columns])


def _blocks_of(owner: int, follower: Program, columns: Ints, rows: Ints, own: Mask) -> Iterator[Block]:
    """The graph has a node for each column and each row, and joins whatever varies within one term, atom or row."""
    atoms, width = follower.atoms, follower.width
    varies = np.r_[atoms.depending_on(own), False]
    costs = _varying_first(follower.objective.terms, varies)
    in_rows = _varying_first(follower.bodies.terms, varies)
    in_atoms = _varying_first(atoms.argument.terms, varies)
    products = Products.join([costs, in_rows, in_atoms])
    products = products.select(varies[products.right])
    first = np.r_[products.left, in_rows.left, in_atoms.left]
    second = np.r_[products.right, width + in_rows.row, atoms.columns[in_atoms.row]]
    component = components(first, second, width + follower.height)

    for number in np.unique(component[:width][own]).tolist():
        members = own & (component[:width] == number)
        block_rows = np.flatnonzero(component[width:] == number)
        terms = costs.select(component[costs.left] == number)
        weight = float(cost_weights(terms.row, terms.value, 1)[0])
        program, kept = part_of(follower, Expressions.of_terms(terms.scaled(weight), 1, width), block_rows, members)
        box = Range(program.lower, program.upper)
        yield Block(owner, columns[kept], rows[block_rows], program, members[kept], weight, box)


def _varying_first(terms: Products, varies: Mask) -> Products:
    """Return the terms that vary, each with a varying factor on the left."""
    swap = ~varies[terms.left]
    left, right = np.where(swap, terms.right, terms.left), np.where(swap, terms.left, terms.right)
    return Products(terms.row, left, right, terms.value).select(varies[left])
