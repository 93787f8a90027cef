"""Truth by methods that share no code with bondlib.

``reference.json`` holds lifetimes and critical forces from high-precision arithmetic. There, a
population is [sites, on_rate, stiffness, law], and a law is a list of [rate, 1 / force_scale]
terms whose exponentials add up. ``log10`` is that of the lifetime from the fully bound state, and
``alone`` lists each population's own critical force.
"""

import json
from dataclasses import replace
from pathlib import Path

import mpmath
import numpy as np

import bondlib as bl

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
CATCH = bl.Catch(0.02, 20, 0.2, 0.2)


def cluster_of(*populations):
    return bl.Cluster([bl.Population(*p) for p in populations])


MIXED = cluster_of((3, 2.0, CATCH, 0.7), (4, 1.0, bl.Slip(0.8, 1.3), 1.0))
OSCILLATOR = cluster_of((60, 0.1, bl.Catch(0.002, 2, 0.2, 0.2), 0.3), (140, 1))


def reference_cluster(row):
    def law(terms):
        if len(terms) == 1:
            return bl.Slip(terms[0][0], 1 / terms[0][1])
        return bl.Catch(terms[0][0], terms[1][0], 1 / terms[0][1], -1 / terms[1][1])

    return cluster_of(*((n, on, law(terms), k) for n, on, k, terms in row["populations"]))


def off_rate(law, f, exp=np.exp):
    if isinstance(law, bl.Slip):
        return law.off_rate * exp(f / law.force_scale)
    return law.slip_rate * exp(f / law.slip_scale) + law.catch_rate * exp(-f / law.catch_scale)


def with_user_laws(cluster, exp=np.exp):
    """The same cluster with plain functions. With ``math.exp`` they take no arrays."""
    return bl.Cluster(
        [replace(p, law=lambda f, law=p.law: off_rate(law, f, exp)) for p in cluster.populations]
    )


def rescaled(cluster, time, force, length):
    """The same cluster, with each time, force and length multiplied by a factor."""

    def law(old):
        if isinstance(old, bl.Slip):
            return bl.Slip(old.off_rate / time, old.force_scale * force)
        rates = old.slip_rate / time, old.catch_rate / time
        return bl.Catch(*rates, old.slip_scale * force, old.catch_scale * force)

    return cluster_of(
        *(
            (p.sites, p.on_rate / time, law(p.law), p.stiffness * force / length)
            for p in cluster.populations
        )
    )


def shape_of(cluster):
    return tuple(p.sites + 1 for p in cluster.populations)


def moves(cluster, force):
    """(from, to, rate) with states in C order, at mpmath's working precision."""
    shape = shape_of(cluster)
    for i, n in enumerate(np.ndindex(shape)):
        if not i:
            continue
        pairs = list(zip(cluster.populations, n, strict=True))
        x = mpmath.mpf(force) / sum(mpmath.mpf(p.stiffness) * bonds for p, bonds in pairs)
        for axis, (p, bonds) in enumerate(pairs):
            step = int(np.prod(shape[axis + 1 :]))
            if bonds:
                yield i, i - step, bonds * off_rate(p.law, p.stiffness * x, mpmath.exp)
            if bonds < p.sites:
                yield i, i + step, (p.sites - bonds) * mpmath.mpf(p.on_rate)


def generator(cluster, force):
    size = np.prod(shape_of(cluster))
    q = np.zeros((size, size))
    for i, j, rate in moves(cluster, force):
        q[i, j] = rate
    return q - np.diag(q.sum(axis=1))


def log10_lifetimes(cluster, force, digits=1500):
    """Plain Gaussian elimination, subtractions and all, with digits to spare."""
    shape = shape_of(cluster)
    size, band = int(np.prod(shape)), int(np.prod(shape[1:]))
    with mpmath.workdps(digits):
        rows, right = [{} for _ in range(size)], [mpmath.mpf(1)] * size
        for i, j, rate in moves(cluster, force):
            rows[i][i] = rows[i].get(i, 0) + rate
            if j:
                rows[i][j] = -rate
        for k in range(1, size):
            for i in range(k + 1, min(k + band + 1, size)):
                if k in rows[i]:
                    factor = rows[i].pop(k) / rows[k][k]
                    right[i] -= factor * right[k]
                    for j, value in rows[k].items():
                        if j > k:
                            rows[i][j] = rows[i].get(j, 0) - factor * value
        times = [0] * size
        for k in range(size - 1, 0, -1):
            known = sum(value * times[j] for j, value in rows[k].items() if j > k)
            times[k] = (right[k] - known) / rows[k][k]
    return np.reshape([float(mpmath.log10(t)) for t in times], shape)


def rate_equations(cluster, force):
    def slope(_, n):
        pairs = list(zip(cluster.populations, n, strict=True))
        x = force / sum(p.stiffness * bonds for p, bonds in pairs)
        return np.array(
            [p.on_rate * (p.sites - b) - b * off_rate(p.law, p.stiffness * x) for p, b in pairs]
        )

    return slope


def dense_curve(cluster, x):
    return sum(
        p.stiffness * x * p.sites * p.on_rate
        / (p.on_rate + off_rate(p.law, np.minimum(p.stiffness * x, 60)))
        for p in cluster.populations
    )  # fmt: skip
