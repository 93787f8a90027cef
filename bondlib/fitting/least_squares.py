"""Least squares for mean lifetimes with given errors, or with none, and ``Slip`` or ``Catch``.

Release 0.1.0 fixed what these fits return: the parameters are fitted as logarithms, and their
errors come from the curvature at the best of several local fits.
"""

import itertools
import math
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from .._checks import Bools, Floats
from ..model.laws import log_pathway_sum
from .measurements import Squares


def _starts(count: int, force: Floats, log_off: Floats) -> list[list[float]]:
    """Pathways of several steepnesses, the slip one through the last point, the catch the first."""
    first, last = force.argmin(), force.argmax()
    slips = [(log_off[last] - force[last] / scale, math.log(scale)) for scale in (0.15, 0.6, 3)]
    if count == 2:
        return [list(slip) for slip in slips]
    catches = [
        (log_off[first] + force[first] / scale - weakness, math.log(scale))
        for scale, weakness in ((0.03, 0.5), (0.12, 0.5), (0.5, 0.5), (2, 0.5), (0.2, 4))
    ]
    return [[s[0], c[0], s[1], c[1]] for s, c in itertools.product(slips, catches)]


def _least_squares(count: int, force: Floats, lifetime: Floats, error: Floats | None) -> Any:
    """Fit log rates, then log scales, to data whose forces and lifetimes are of order 1."""
    signs = np.array([1, -1])[: count // 2]

    def model(logs: Floats) -> tuple[Floats, Floats]:
        """Log lifetimes and their derivatives, [row, parameter]."""
        log_rates, slopes = logs[: signs.size], signs * np.exp(-logs[signs.size :])
        log_off = log_pathway_sum(np.column_stack([log_rates, slopes]), force)
        exponents = np.outer(force, slopes)
        shares = np.exp(log_rates + exponents - log_off[:, None])
        return -log_off, np.hstack([-shares, shares * exponents])

    def residuals(logs: Floats) -> Floats:
        fitted = model(logs)[0]
        return fitted - np.log(lifetime) if error is None else (np.exp(fitted) - lifetime) / error

    def jacobian(logs: Floats) -> Floats:
        fitted, slopes = model(logs)
        return slopes if error is None else slopes * (np.exp(fitted) / error)[:, None]

    limit = np.repeat([100.0, 20.0], signs.size)  # keeps an undetermined parameter finite
    fits = [
        least_squares(
            residuals, np.clip(start, -limit, limit), jacobian, (-limit, limit),
            ftol=1e-13, xtol=1e-13, gtol=1e-13, max_nfev=300,
        )
        for start in _starts(count, force, -np.log(lifetime))
    ]  # fmt: skip
    return min(fits, key=lambda fit: fit.cost)


def fit_squares(count: int, data: Squares) -> tuple[Floats, float, Floats, Bools]:
    """The ``count`` parameters, chi-squared, their log covariance, and which are undetermined."""
    f, tau, sigma = data.force, data.lifetime, data.error
    time_unit, order = math.exp(np.log(tau).mean()), np.lexsort([tau, f])
    scaled_error = None if sigma is None else sigma[order] / time_unit
    best = _least_squares(count, f[order] / f.max(), tau[order] / time_unit, scaled_error)
    values = np.exp(best.x) * np.repeat([1 / time_unit, f.max()], count // 2)
    chi2 = 2 * float(best.cost)

    # Even perfect data fix a parameter only if it moves the curve, hence the least scatter.
    variance = 1.0 if sigma is not None else max(chi2 / (f.size - count), 1e-16)
    _, singular, directions = np.linalg.svd(best.jac, full_matrices=False)
    singular = np.maximum(singular, 1e-12 * singular[0])
    covariance = variance * (directions.T / singular**2) @ directions
    return values, chi2, covariance, (covariance.diagonal() > 1) | (best.active_mask != 0)
