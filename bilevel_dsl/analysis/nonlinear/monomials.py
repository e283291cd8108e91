"""The curvature of monomials c z_1^a_1 ... z_n^a_n, where c > 0 and no variable is negative.

    concave    if no exponent is negative, and their sum is at most 1          (Cobb-Douglas functions)
    convex     if no exponent is positive
    convex     if just one is positive, and their sum is at least 1            (such as v^5 / capacity^4)

See Maranas and Floudas (1995). Columns that do not vary belong to c.
"""

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.problem.arrays import Mask, Sparse, entries, scale_rows, selector, sparse
from bilevel_dsl.problem.atoms import Atoms
from bilevel_dsl.problem.products import Products

_ROUNDING = 1e-14  # of a sum of exponents such as 0.1 + 0.2 + 0.7


class Monomials:
    """Knows which columns are monomials, and their exponents. Each array has an item for `NO_FACTOR` at its end."""

    def __init__(self, atoms: Atoms, box: Range, variables: Mask, varying: Mask) -> None:
        size = len(variables) + 1
        self._is_monomial = np.r_[(box.low >= 0) & (variables | ~varying), True]
        own = selector(np.arange(size), size, np.r_[variables, False].astype(float))
        self._exponents = own

        terms = atoms.argument.terms
        is_alone = (np.bincount(terms.row, minlength=len(atoms)) == 1) & (atoms.argument.constant == 0)
        is_power = is_alone & atoms.functions.is_power & varying[atoms.columns]
        bases = terms.select(is_power[terms.row] & (terms.value > 0))
        powers = atoms.columns[bases.row]
        raised = sparse(powers, np.arange(len(bases)), atoms.functions.exponent[bases.row], (size, len(bases)))
        for _ in range(atoms.depth):
            self._is_monomial[powers], exponents = self._of_terms(bases)
            self._exponents = own + raised @ exponents

    def _of_terms(self, terms: Products) -> tuple[Mask, Sparse]:
        is_monomial = self._is_monomial[terms.left] & self._is_monomial[terms.right]
        exponents = self._exponents[terms.left] + self._exponents[terms.right]
        return is_monomial, scale_rows(exponents, is_monomial.astype(float))

    def shapes(self, terms: Products) -> tuple[Mask, Mask]:
        """Return which terms these rules show to be convex, and which concave."""
        is_monomial, exponents = self._of_terms(terms)
        term, _, exponent = entries(exponents)
        positive = np.bincount(term[exponent > 0], minlength=len(terms))
        negative = np.bincount(term[exponent < 0], minlength=len(terms))
        total = np.bincount(term, exponent, len(terms))
        convex = is_monomial & ((positive == 0) | ((positive == 1) & (total >= 1 - _ROUNDING)))
        concave = is_monomial & (negative == 0) & (total <= 1 + _ROUNDING)
        is_positive = terms.value > 0
        return np.where(is_positive, convex, concave), np.where(is_positive, concave, convex)
