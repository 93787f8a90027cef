"""Laws of the kinds that users write, and that trip solvers up."""

import math

import numpy as np

import bondlib as bl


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


def draw_law(rng):
    """A random awkward law of forces near 10 to 60, whose bonds all fail in the end."""
    at, width = rng.uniform(8, 40), 10 ** rng.uniform(-0.7, 0.7)
    depth, rest, scale = rng.choice([-1, 1]) * rng.uniform(1, 3), *rng.uniform([0.3, 8], [2, 25])
    forces = np.linspace(0, rng.uniform(30, 60), rng.integers(4, 14))
    rates = rest * np.exp(forces / scale + rng.normal(0, 0.5, forces.size))

    def noisy_table(f):
        return np.interp(f, forces, rates, right=np.inf)

    def table_that_levels_off(f):
        return np.interp(f, forces, rates) + np.maximum(f - 70, 0) ** 2

    def narrow_feature(f):
        return np.where(f < 60, rest * np.exp(depth * np.exp(-(((f - at) / width) ** 2))), np.inf)

    def step(f):
        return rest * np.exp(f / scale + depth * (f > at))

    def for_one_number(f):
        return rest * np.exp(np.max(f) / scale) * np.ones_like(f)

    def ideal_until_it_snaps(f):
        return rest if f < at else np.inf

    laws = [noisy_table, table_that_levels_off, narrow_feature, step, for_one_number]
    return rng.choice([*laws, ideal_until_it_snaps, bl.Dudko(rest, scale, 2 + width)])


def rates_at(law, forces):
    """Off-rates from one call for each force, as finite numbers."""
    with np.errstate(over="ignore"):
        return np.minimum([float(law(f)) for f in np.ravel(forces)], 1e12).reshape(np.shape(forces))


def small_steps(cluster, load, end, steps):
    """Bonds at ten even times and the time of detachment, by the exponential midpoint rule."""
    ps, h, path = cluster.populations, end / steps, []

    def advance(bonds, feeling, force, h):
        x = force / max(sum(p.stiffness * n for p, n in zip(ps, feeling, strict=True)), 1e-9)
        for p, n in zip(ps, bonds, strict=True):
            rate = p.on_rate + float(p.law(min(p.stiffness * x, 5e3)))
            rest = p.on_rate * p.sites / rate
            yield rest + (n - rest) * math.exp(-rate * h)

    bonds = [p.sites for p in ps]
    middles = (np.arange(steps) + 0.5) * h
    for step, force in enumerate(load(middles) if callable(load) else np.full(steps, load)):
        bonds = list(advance(bonds, list(advance(bonds, bonds, force, h / 2)), force, h))
        if sum(bonds) < 1e-4:
            return np.array(path + [[0] * len(ps)] * (10 - len(path))), middles[step]
        if (step + 1) % (steps // 10) == 0:
            path.append(bonds)
    return np.array(path), None
