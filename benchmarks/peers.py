"""What one would use without bondlib, for two slip populations in the paper's units."""

import math

import numpy as np
import PyGT
import rebop
import roadrunner
from numba import njit
from numpy.typing import NDArray
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import spsolve

Floats = NDArray[np.float64]


@njit
def textbook_runs(
    sites: tuple[int, int], on_rate: float, force: float, end: float, runs: int, k: float
) -> tuple[Floats, float]:
    """Gillespie's direct method: each run's last time, and the time average of the bonds."""
    np.random.seed(1)  # noqa: NPY002 (numba's own generator)
    times, area = np.empty(runs), 0.0
    for run in range(runs):
        (n1, n2), t = sites, 0.0
        while n1 + n2 and t < end:
            x = force / (k * n1 + n2)
            a1, a2 = on_rate * (sites[0] - n1), n1 * math.exp(k * x)
            a3, a4 = sites[1] - n2, n2 * math.exp(x)
            total = a1 + a2 + a3 + a4
            wait = -math.log(1 - np.random.random()) / total  # noqa: NPY002
            t, area = t + wait, area + wait * (n1 + n2)
            draw = np.random.random() * total  # noqa: NPY002
            if draw < a1:
                n1 += 1
            elif draw < a1 + a2:
                n1 -= 1
            elif draw < a1 + a2 + a3:
                n2 += 1
            else:
                n2 -= 1
        times[run] = t
    return times, area / times.sum()


def rebop_model(sites: tuple[int, int], on_rate: float, force: float) -> rebop.Gillespie:
    """At the empty state the rates are NaN, which ends rebop's run."""
    model = rebop.Gillespie()
    for closed, opened, rate in (("A", "a", on_rate), ("B", "b", 1.0)):
        model.add_reaction(rate, [opened], [closed])
        model.add_reaction(f"{closed} * exp({force} / (A + B))", [closed], [opened])
    model.gillespie.set_init({"A": sites[0], "B": sites[1]})
    return model


def rebop_mean_bonds(sites: tuple[int, int], on_rate: float, force: float, end: float) -> float:
    start = {"A": sites[0], "B": sites[1]}
    result = rebop_model(sites, on_rate, force).run(start, end, 100, rng=1)
    return float((result.A + result.B)[1:].mean())


def rebop_lifetimes(sites: tuple[int, int], force: float, runs: int) -> Floats:
    """Through the inner solver, which skips the xarray result. The last row is at infinity."""
    run = rebop_model(sites, 1.0, force).gillespie.run
    return np.array(
        [run(1e300, 0, params={}, seed=seed, var_names=["A"])[0][-2] for seed in range(runs)]
    )


def roadrunner_ramp(sites: tuple[int, int], on_rate: float, rate: float) -> roadrunner.RoadRunner:
    """Its Gillespie solver follows rates that depend on time. ``max`` avoids 0 / 0 when empty."""
    model = roadrunner.RoadRunner()
    model.addCompartment("cell", 1.0)
    for name, count in zip("AB", sites, strict=True):
        model.addSpecies(name, "cell", initAmount=count, hasOnlySubstanceUnits=True)
    for name, count, on in zip("AB", sites, (on_rate, 1.0), strict=True):
        model.addReaction(f"open{name}", [name], [], f"{name} * exp({rate} * time / max(A + B, 1))")
        model.addReaction(f"close{name}", [], [name], f"{on} * ({count} - {name})")
    model.setIntegrator("gillespie")
    model.integrator.variable_step_size = False
    return model


def roadrunner_mean_bonds(model: roadrunner.RoadRunner, end: float, points: int) -> float:
    model.reset()
    model.integrator.seed = 1
    return float(model.simulate(0, end, points + 1)[1:, 1:].sum(axis=1).mean())


def generator(sites: tuple[int, int], force: float) -> sparse.csc_array:
    """Q[from, to] among the attached states, with on-rates 1."""
    n1, n2 = np.indices((sites[0] + 1, sites[1] + 1)).reshape(2, -1)[:, 1:]
    off, row = np.exp(force / (n1 + n2)), sites[1] + 1
    down1, down2, up1, up2 = n1 * off, n2 * off, sites[0] - n1, sites[1] - n2
    bands = [down1[row:], down2[1:], -(down1 + down2 + up1 + up2), up2[:-1], up1[:-row]]
    return sparse.diags_array(bands, offsets=[-row, -1, 0, 1, row], format="csc", dtype=float)


def spsolve_lifetime(sites: tuple[int, int], force: float) -> float:
    q = generator(sites, force)
    return spsolve(q, -np.ones(q.shape[0]))[-1]


def pygt_lifetime(sites: tuple[int, int], force: float, block: int) -> float:
    """Remove all states but the empty and the full one, in their natural order."""
    q = generator(sites[::-1], force)  # the smaller population innermost gives the narrower band
    wait = -1 / q.diagonal()
    leak = np.zeros((q.shape[0], 1))
    leak[[0, sites[0]]] = math.exp(force)
    jumps = sparse.diags_array(wait) @ sparse.hstack([leak, q - sparse.diags_array(q.diagonal())])
    back = sparse.eye_array(1, q.shape[0] + 1, k=1)  # PyGT wants a way out of every state
    branching = sparse.csr_matrix(sparse.vstack([back, jumps]).T)
    remove = np.ones(q.shape[0] + 1, bool)
    remove[[0, -1]] = False
    order = np.arange(remove.size, dtype=float)
    branching, wait = PyGT.GT.blockGT(remove, branching, np.r_[1.0, wait], block, order)
    return wait[1] / branching[0, 1]


def scanned_map(stiffness_ratios: Floats, rebinding_ratios: Floats) -> Floats:
    """A coarse scan of F(x), then a bounded search around its highest point, for 60 + 140 sites."""

    def minus_load(x: Floats, k: float, g: float) -> Floats:
        return -x * (60 * k * g / (g + np.exp(k * x)) + 140 / (1 + np.exp(x)))

    result = np.empty((rebinding_ratios.size, stiffness_ratios.size))
    for j, k in enumerate(stiffness_ratios):
        x = np.geomspace(0.5 / max(k, 1), 6 / min(k, 1), 200)
        for i, g in enumerate(rebinding_ratios):
            top = minus_load(x, k, g).argmin()
            search = minimize_scalar(minus_load, bounds=x[[top - 1, top + 1]], args=(k, g))
            result[i, j] = -search.fun
    return result


def bdf_survival(sites: tuple[int, int], force: float, times: Floats, tolerance: float) -> Floats:
    q = generator(sites, force).T.tocsc()
    start = np.zeros(q.shape[0])
    start[-1] = 1
    solution = solve_ivp(
        lambda _, p: q @ p, (0, times[-1]), start, "BDF", times,
        jac=q, rtol=tolerance, atol=tolerance * 1e-3,
    )  # fmt: skip
    return solution.y.sum(axis=0)
