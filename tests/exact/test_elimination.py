"""The elimination on walks of any shape, and the guard that chooses its kind of number."""

import math

import mpmath
import numba
import numpy as np
import pytest
from oracles import cluster_of, log10_lifetimes

import bondlib as bl
from bondlib.exact.elimination.arithmetic import product, to_logs, to_wide
from bondlib.exact.elimination.walk import Elimination

SHAPES = [(1,), (2,), (300,), (1, 40), (2, 90), (31, 23), (9, 1, 8), (11, 10, 9), (2,) * 9]


def random_walk(shape, seed):
    """Rates [moves and the way out, *shape], and the matrix D - A that they stand for."""
    m, n = len(shape), math.prod(shape)
    weight = np.random.default_rng(seed).random((2 * m + 1, *shape))
    matrix = np.diag(weight[-1].ravel())
    for i, state in enumerate(np.ndindex(shape)):
        for move, step in enumerate([*-np.eye(m, dtype=int), *np.eye(m, dtype=int)]):
            if ((state + step >= 0) & (state + step < shape)).all():
                matrix[i, np.ravel_multi_index(state + step, shape)] -= weight[move][state]
                matrix[i, i] += weight[move][state]
    assert matrix.shape == (n, n)
    return weight, matrix


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_any_box_matches_a_dense_solve(shape):
    weight, matrix = random_walk(shape, seed=1)
    cost, start = np.random.default_rng(2).random((2, *shape))
    signed = start.ravel() - 0.5
    visits = Elimination(weight).visits(signed)
    assert visits == pytest.approx(np.linalg.solve(matrix.T, signed), abs=1e-11)

    weight, totals = np.array([*weight, cost]), np.linalg.solve(matrix, cost.ravel())
    for kind in (np.exp, to_wide):
        logs = to_logs(Elimination(kind(np.log(weight))).totals())
        assert np.exp(logs).ravel() == pytest.approx(totals, rel=1e-12)
        mean = Elimination(kind(np.log(weight)), kind(np.log(start))).means[0]
        assert np.exp(to_logs(mean)) == pytest.approx(start.ravel() @ totals, rel=1e-12)
    assert Elimination(weight).bound >= totals.max() * (1 - 1e-12)


@numba.njit
def compiled_product(left, right, out, room):
    product(left, right, out, room)


@pytest.mark.parametrize("spread", [1, 700, 1e5])
def test_a_wide_product_keeps_every_entry(spread):
    rng = np.random.default_rng(3)
    left, right = (
        np.where(rng.random(shape) < 0.5, -np.inf, spread * rng.normal(size=shape))
        for shape in [(50, 30), (30, 40)]
    )
    left[7], right[:, 9] = -np.inf, -np.inf
    out = np.empty((50, 40), complex)
    compiled_product(to_wide(left), to_wide(right), out, np.empty(10**4))
    expected = np.logaddexp.reduce(left[:, :, None] + right, axis=1)
    np.testing.assert_allclose(to_logs(out), expected, rtol=0, atol=1e-14 * max(spread, 10))


@pytest.mark.parametrize("seed", range(12))
def test_rates_that_lie_hundreds_of_decades_apart(seed):
    rng = np.random.default_rng(seed)
    sites = [(9, 8), (4, 3, 3), (20, 2)][seed % 3]
    decades = [5, 30, 100][seed // 3 % 3]
    populations = [
        (n, 10 ** rng.uniform(-decades, decades), bl.Slip(10 ** rng.uniform(-5, 5)), stiffness)
        for n, stiffness in zip(sites, 10 ** rng.uniform(-1, 1, 3), strict=False)
    ]
    cluster, force = cluster_of(*populations), 10 ** rng.uniform(0, 3)
    truth = log10_lifetimes(cluster, force, 3000)
    assert bl.lifetime_matrix(cluster, force, log10=True) == pytest.approx(truth, abs=1e-11, rel=0)
    assert bl.lifetime(cluster, force, log10=True) == pytest.approx(truth.flat[-1], abs=1e-11)


@pytest.mark.parametrize("force", [0, 30, 150, 3000])
def test_a_large_cluster_matches_its_birth_death_chain(force):
    sites, on_rate = 600, 8
    total = step = mpmath.mpf(0)
    for n in range(sites, 0, -1):
        step = (1 + on_rate * (sites - n) * step) / (n * mpmath.exp(mpmath.mpf(force) / n))
        total += step
    cluster = cluster_of((250, on_rate), (350, on_rate))
    expected = pytest.approx(float(mpmath.log10(total)), abs=1e-11, rel=0)
    assert bl.lifetime(cluster, force, log10=True) == expected
    matrix = bl.lifetime_matrix(cluster, force, log10=True)
    assert matrix[-1, -1] == expected
    assert matrix[1, 0] == pytest.approx(float(mpmath.log10(step)), abs=1e-11, rel=0)


@pytest.mark.parametrize("sites", [(5000, 5000), (120, 120, 120)])
def test_hours_of_work_are_refused_at_once(sites, monkeypatch):
    monkeypatch.setattr("bondlib._work.limits.machine_memory", lambda: math.inf)
    monkeypatch.setattr("bondlib.model.lattice.log_rates", None)  # no work may begin
    with pytest.raises(ValueError, match=r"at 100 loads would take about \S+ hours.*To insist"):
        bl.lifetime(cluster_of(*((n, 1) for n in sites)), np.arange(100))


def test_the_limit_on_work_is_the_users_to_set(monkeypatch):
    cluster = cluster_of((30, 1), (20, 2))
    monkeypatch.setenv("BONDLIB_MAX_HOURS", "1e-9")
    for solver in (bl.lifetime, bl.lifetime_std, bl.lifetime_matrix):
        with pytest.raises(ValueError, match="BONDLIB_MAX_HOURS"):
            solver(cluster, 5)
    monkeypatch.setenv("BONDLIB_MAX_HOURS", "inf")
    assert bl.lifetime(cluster, 5) > 0
