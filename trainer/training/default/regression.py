"""Least squares for many series at once, proof against bad reads and unlabelled outages."""

import numpy as np
from scipy import sparse

from zonewatch.arrays import Floats, Ints

ROUNDS = 3
# Errors beyond this many typical ones count for less and less: Student's t with about 6 degrees.
OUTLIER_DEVIATIONS = 2.5
RIDGE = 2.0


def column_means(values: Floats) -> Floats:
    """Of what is not NaN; 0 for a column with nothing else."""
    return np.asarray(np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1))


def group_means(groups: Ints, count: int, values: Floats, weights: Floats, shrinkage: float = 1e-9) -> Floats:
    """(count, ...): weighted means of ``values`` (rows, ...), drawn to 0 as if by ``shrinkage`` more rows."""
    summing = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (count, len(groups)))

    def sums(terms: Floats) -> Floats:
        return np.asarray(summing @ terms.reshape(len(groups), -1)).reshape(count, *terms.shape[1:])

    return sums(values * weights) / (sums(weights) + shrinkage)


def robust_fit(
    features: Floats, targets: Floats, weights: Floats, groups: Ints, count: int
) -> tuple[Floats, Floats]:
    """One series' coefficients (features,) and a constant for each of ``count`` groups of rows.

    ``features`` is (rows, features). ``weights`` are inverse variances of order one, and 0 for unusable rows.
    """
    both = np.column_stack([features, targets]).astype(float)
    trusted = weights
    for _ in range(ROUNDS):
        means = group_means(groups, count, both, trusted[:, None])
        centred = both - means[groups]
        gram = (centred * trusted[:, None]).T @ centred
        normal = gram[:-1, :-1]
        penalty = RIDGE * np.diag(normal) / max(np.count_nonzero(weights), 1)
        coefficients = np.linalg.solve(normal + np.diag(penalty + (penalty == 0)), gram[:-1, -1])
        error = (centred[:, -1] - centred[:, :-1] @ coefficients) * np.sqrt(weights)
        trusted = weights / (1 + (error / (OUTLIER_DEVIATIONS * typical_size(error[weights > 0]))) ** 2)
    return coefficients, means[:, -1] - means[:, :-1] @ coefficients


def typical_size(errors: Floats) -> float:
    """The deviation of ``errors`` were they normal, with the largest cut back. Never 0."""
    sizes = np.abs(errors[np.isfinite(errors)])
    if not sizes.any():
        return 1.0
    return float(1.25 * np.minimum(sizes, max(np.quantile(sizes, 0.98), np.median(sizes[sizes > 0]))).mean())
