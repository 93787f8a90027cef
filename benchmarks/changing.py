"""Loads with many corners, and many loading rates."""

import timeit
from functools import partial

import numpy as np
from harness import compare
from peers import Floats
from scipy.integrate import odeint

import bondlib as bl

CATCH, SLIP = bl.Catch(0.2, 4, 15, 3), bl.Slip(0.5, 10)
CLUSTER = bl.Cluster([bl.Population(8, 1, CATCH), bl.Population(12, 1, SLIP)])


def trace(points: int) -> bl.Schedule:
    noise = np.random.default_rng(1).standard_normal(points)
    return bl.Schedule(np.arange(points) / 100, 100 + 15 * noise)


def odeint_survival(load: bl.Schedule, every: int, tolerance: float) -> Floats:
    """LSODA with a banded Jacobian, which stops at each corner. Slip bonds are the slow index."""
    slip, catch = np.indices((13, 9)).reshape(2, -1)
    attached, share = slip + catch > 0, 1 / np.maximum(slip + catch, 1)
    bands = np.zeros((19, 117))  # row 9 + d holds the rates of the moves from s to s + d
    bands[10], bands[18] = (8 - catch) * attached, (12 - slip) * attached

    def jacobian(_: Floats, t: float) -> Floats:
        f = np.interp(t, load.times, load.forces) * share
        bands[0] = slip * 0.5 * np.exp(f / 10)
        bands[8] = catch * (0.2 * np.exp(f / 15) + 4 * np.exp(-f / 3))
        bands[9] = -(bands[0] + bands[8] + bands[10] + bands[18])
        return bands

    def slope(p: Floats, t: float) -> Floats:
        rates = jacobian(p, t)
        result = rates[9] * p
        for d in 1, 9:
            result[d:] += (rates[9 + d] * p)[:-d]
            result[:-d] += (rates[9 - d] * p)[d:]
        return result

    options = {"rtol": tolerance, "atol": tolerance / 100, "ml": 9, "mu": 9, "mxstep": 10**5}
    p = odeint(slope, np.eye(117)[-1], load.times, Dfun=jacobian, tcrit=load.times, **options)
    return p[::every, 1:].sum(axis=1)


def alone(work: str, function: partial) -> None:
    seconds = min(timeit.repeat(function, number=1, repeat=2))
    print(f"| {work} | None | {seconds * 1e3:.0f} ms | | | | |", flush=True)


def rows() -> None:
    load = trace(2000)
    truth = odeint_survival(load, 100, 1e-11)
    # The loosest tolerance at which odeint meets the 1e-6 that bondlib promises.
    tolerance = next(
        tolerance
        for tolerance in np.geomspace(1e-5, 1e-9, 5)
        if abs(odeint_survival(load, 100, tolerance) - truth).max() < 1e-6
    )
    compare(
        "Survival, 20 sites, a trace of 2,000 points",
        "`odeint`",
        partial(bl.survival, CLUSTER, load, load.times[::100]),
        partial(odeint_survival, load, 100, tolerance),
        truth,
        1e-6,
        rounds=2,
        scale=1,
    )
    alone("The same, 20,000 points", partial(bl.survival, CLUSTER, trace(20_000), 199.99))
    rates, phases = np.geomspace(0.01, 1e4, 20), np.linspace(0, 1, 50)
    alone("Rupture force, 20 sites, 20 rates", partial(bl.rupture_force, CLUSTER, rates))
    sine = bl.Schedule(phases, 45 + 10 * np.sin(2 * np.pi * phases), repeat=True)
    paper = bl.two_populations()
    alone("Lifetime, 200 sites, a repeating sine of 50 points", partial(bl.lifetime, paper, sine))
