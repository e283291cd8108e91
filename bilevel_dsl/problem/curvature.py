"""Whether a symmetric matrix is positive semidefinite."""

import numpy as np

from bilevel_dsl.problem.arrays import Sparse, components, entries, group_members


def first_indefinite_column(hessian: Sparse) -> int | None:
    if not hessian.nnz:
        return None
    left, right, _ = entries(hessian)
    diagonal = hessian.diagonal()
    label = components(left, right, hessian.shape[0])
    # A part whose diagonal dominates is convex; only the others need eigenvalues.
    doubtful = np.unique(label[2 * diagonal < abs(hessian).sum(axis=1)])
    parts = group_members(np.where(np.isin(label, doubtful), np.searchsorted(doubtful, label), -1), len(doubtful))
    for columns in parts:
        if (diagonal[columns] <= 0).any():
            return int(columns[0])
        size = np.sqrt(diagonal[columns])
        if np.linalg.eigvalsh(hessian[columns][:, columns].toarray() / np.outer(size, size))[0] < -1e-12 * len(columns):
            return int(columns[0])
    return None
