"""Laws of the kinds that users write, and that trip solvers up."""

import numpy as np


def table(f):
    return np.interp(f, [0, 10, 20, 30, 40], [0.5, 1.4, 3.7, 10, 27], right=np.inf)


def noisy(f):
    rates = [4.48, 2.24, 1.64, 0.87, 0.51, 0.88, 1.11, 1.92, 2.04, 4.47, 6.76, 13.41, 15.81]
    return np.interp(f, np.arange(0, 65, 5), rates)


def bump(f):
    return 1 / (0.2 + 2 * np.exp(-((f - 40) ** 2) / 72))


def two_states(f):
    """Right for one number. On an array it normalises over all the forces."""
    w = np.array([np.exp(-f / 5), 0.1 * np.exp(f / 5)])
    return (w / w.sum()).T @ [5, 0.1] * np.exp(f / 20)


def barrier(f):
    """Dudko's formula as printed, which falls to 0 just before the barrier vanishes."""
    y = np.maximum(1 - f / 150, 0)
    return np.where(f < 150, 0.5 * y**0.5 * np.exp(10 * (1 - y**1.5)), np.inf)
