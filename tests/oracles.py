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


def stairs(forces, lengths, repeat=True):
    """A schedule that holds each force for its length of time."""
    times = np.repeat(np.append(0, np.cumsum(lengths)), 2)[1:-1]
    return bl.Schedule(times, np.repeat(forces, 2), repeat)


def held_for(cluster, force, time):
    """exp(t Q) from positive terms alone, and the area under each state's survival curve."""
    shape = shape_of(cluster)
    size = int(np.prod(shape))
    bonds, q = np.indices(shape).reshape(len(shape), -1), np.zeros((size, size))
    spring = np.array([p.stiffness for p in cluster.populations]) @ bonds
    for axis, (p, n) in enumerate(zip(cluster.populations, bonds, strict=True)):
        step = int(np.prod(shape[axis + 1 :]))
        can_open, can_close = np.flatnonzero(n), np.flatnonzero((n < p.sites) & (spring > 0))
        with np.errstate(over="ignore"):
            off = [min(float(p.law(f)), 1e100) for f in p.stiffness * force / spring[can_open]]
        q[can_open, can_open - step] = n[can_open] * off
        q[can_close, can_close + step] = (p.sites - n[can_close]) * p.on_rate
    fastest = q.sum(axis=1).max()
    halvings = max(int(np.log2(fastest * time)) + 40, 12)
    short = time / 2**halvings
    moved = q * short @ (np.eye(size) + q * short / 2)  # paths of one move and of two
    area = np.where(spring > 0, short, 0)
    for doubling in range(halvings + 1):
        # A chance to stay that is near 1 has no digits to spare, so it comes from the others.
        left = moved.sum(axis=1, where=~np.eye(size, dtype=bool))
        np.fill_diagonal(moved, np.where(left < 0.5, 1 - left, moved.diagonal()))
        moved /= moved.sum(axis=1, keepdims=True)
        if doubling < halvings:
            moved, area = moved @ moved, area + moved @ area
    return moved, area


def mean_times_under_stairs(cluster, forces, lengths, repeat):
    """From each state, under one constant load after another. The last is held, or all repeat.

    It solves T = area + M T by an elimination that takes each pivot as a sum of ways out.
    """
    parts = [held_for(cluster, *stair) for stair in zip(forces, lengths, strict=True)]
    moved, area = parts[-1]
    for earlier, earlier_area in parts[-2::-1] if repeat else []:
        moved, area = earlier @ moved, earlier_area + earlier @ area
    moved, area, times = moved.copy(), area.copy(), np.zeros(area.size)
    for k in range(area.size - 1, 0, -1):
        pivot = moved[k, :k].sum()
        moved[k, :k], area[k] = moved[k, :k] / pivot, area[k] / pivot
        moved[:k, :k] += np.outer(moved[:k, k], moved[k, :k])
        area[:k] += moved[:k, k] * area[k]
    for k in range(1, area.size):
        times[k] = area[k] + moved[k, :k] @ times[:k]
    for earlier, earlier_area in [] if repeat else parts[-2::-1]:
        times = earlier_area + earlier @ times
    return times.reshape(shape_of(cluster))
