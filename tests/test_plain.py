"""The plain file, against the fast solvers and against dense solves with many digits."""

import math
import re
import subprocess
import sys
import time
import warnings

import mpmath
import numpy as np
import pytest
from oracles import CATCH, MIXED, OSCILLATOR, cluster_of, rescaled, with_user_laws
from scipy import stats
from scipy.linalg import expm

import bondlib as bl
from bondlib import plain


def random_cluster(rng, most_sites):
    """One to three populations, with slip and catch bonds."""
    populations = []
    for _ in range(count := rng.integers(1, 4)):
        rate, catch_rate, scale, catch_scale = 10 ** rng.uniform([-1, -1, 0, -1], [1, 1.5, 1, 1])
        catch = bl.Catch(rate, catch_rate, scale, catch_scale)
        law = catch if rng.random() < 0.5 else bl.Slip(rate, scale)
        sites = rng.integers(1, most_sites // count**2 + 2)
        populations.append((sites, 10 ** rng.uniform(-1, 2), law, 10 ** rng.uniform(-1, 1)))
    return cluster_of(*populations)


def full(cluster):
    return [p.sites for p in cluster.populations]


def lifetimes(cluster, force):
    return plain.lifetime_matrix(plain.moves(cluster, force))


def test_lifetimes_equal_the_fast_solvers_however_long():
    rng, longest = np.random.default_rng(1), []
    for _ in range(60):
        cluster, force = random_cluster(rng, 90), 10 ** rng.uniform(-1, 2.3)
        matrix = lifetimes(cluster, force)
        np.testing.assert_allclose(matrix, bl.lifetime_matrix(cluster, force), rtol=1e-10)
        longest.append(matrix.max())
    assert min(longest) < 1
    assert sum(time > 1e50 for time in longest) >= 5


def test_a_lone_bond_feels_a_load_that_is_right_on_a_threshold():
    for k in np.geomspace(0.01, 1e4, 100):
        cluster = cluster_of((1, 0, lambda f: 1.0 if f < 1.6 else 30.0, k), (1, 0))
        for matrix in bl.lifetime_matrix(cluster, 1.6), lifetimes(cluster, 1.6):
            assert matrix[1, 0] == pytest.approx(1 / 30)


def test_survival_resolves_an_abrupt_end():
    found = plain.survival({(-1,): np.ones(401)}, [400], 370)
    assert found == pytest.approx(stats.gamma(400).sf(370), abs=1e-6)


def test_moves_take_any_law_and_a_population_without_sites():
    cluster = bl.Cluster([*MIXED.populations, bl.Population(0, 1), bl.Population(2, 0)])
    matrix = lifetimes(with_user_laws(cluster, math.exp), 3)
    np.testing.assert_allclose(matrix, bl.lifetime_matrix(cluster, 3), rtol=1e-12)


@pytest.mark.parametrize(
    ("cluster", "force"),
    [
        (MIXED, 2),
        (bl.two_populations(20, rebinding_ratio=5), 60),  # an abrupt end
        (cluster_of((12, 1e5), (3, 1e3)), 1),  # a life of 1e68
        (cluster_of((4, 1, bl.Dudko(1, 2, 5)), (4, 1, math.exp, 0.01)), 40),  # rates of inf
        (cluster_of((300, 1, math.exp)), 800),  # rates that overflow
    ],
)
def test_survival_equals_the_fast_solvers(cluster, force):
    times = bl.lifetime(cluster, force) * np.array([0, 1e-6, 0.3, 0.9, 1, 1.2, 4, 1e3])
    found = plain.survival(plain.moves(cluster, force), full(cluster), times)
    assert found == pytest.approx(bl.survival(cluster, force, times), abs=3e-7)


@pytest.mark.parametrize("seed", range(6))
def test_samples_follow_the_fast_solvers_survival(seed):
    rng = np.random.default_rng(seed)
    cluster = random_cluster(rng, 8)
    force, start = 1.1 * bl.critical_force(cluster), full(cluster)
    start[0] = rng.integers(1, start[0] + 1)
    times = np.sort(plain.sample_lifetimes(plain.moves(cluster, force), start, 20_000, rng=seed))
    chances = bl.survival(cluster, force, times, initial=start)
    assert stats.kstest(chances, "uniform").pvalue > 1e-3


def test_a_run_may_outlast_many_calls_and_a_seed_repeats_it():
    cluster = cluster_of((17, 1))  # a run takes 130,000 events
    moves = plain.moves(cluster, 0)
    times = plain.sample_lifetimes(moves, [17], 300, rng=1)
    assert stats.kstest(times / bl.lifetime(cluster, 0), "expon").pvalue > 1e-3
    assert (plain.sample_lifetimes(moves, [17], 3, np.random.default_rng(1)) == times[:3]).all()


def test_a_rate_of_inf_takes_no_time_and_nor_does_the_final_state():
    moves = {(-1,): [7, 2, np.inf]}
    assert stats.kstest(2 * plain.sample_lifetimes(moves, [2], 5000, rng=1), "expon").pvalue > 1e-3
    assert plain.sample_lifetimes(moves, [0], 2).tolist() == [0, 0]
    assert plain.survival(moves, [0], [[0, 1]]).tolist() == [[0, 0]]


def test_critical_forces_equal_the_fast_solvers():
    rng = np.random.default_rng(2)
    for _ in range(300):
        cluster = random_cluster(rng, 300)
        assert plain.critical_force(cluster) == pytest.approx(bl.critical_force(cluster), rel=1e-9)


@pytest.mark.parametrize("speed", [0.01, 1, 3, 30, 1000])
def test_an_unstable_top_comes_with_a_warning(speed):
    """The speed of the catch bonds leaves the steady curve as it is."""
    cluster = OSCILLATOR.replace(
        0, on_rate=0.1 * speed, slip_rate=0.002 * speed, catch_rate=2 * speed
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        top = plain.critical_force(cluster)
    assert top == pytest.approx(48.40, abs=0.005)
    assert len(caught) == (bl.critical_force(cluster) < 0.99999 * top) == (speed < 30)


@pytest.mark.parametrize(
    "cluster",
    [
        rescaled(MIXED, 1e3, 1e-12, 1e-9),
        with_user_laws(MIXED, math.exp),
        cluster_of((5, 10, bl.Dudko(1, 1, 1)), (1, 1)),  # the top is where the barrier vanishes
        cluster_of((5, 0, CATCH), (0, 1)),
    ],
)
def test_a_critical_force_takes_any_units_and_laws(cluster):
    expected = bl.critical_force(cluster)
    assert plain.critical_force(cluster) == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_flat_but_stable_top_gets_no_warning():
    cluster = cluster_of((20, 0.8, bl.Catch(0.1, 100, 10, 2), 0.3), (30, 2, bl.Slip(0.5, 10)))
    assert plain.critical_force(cluster) == pytest.approx(bl.critical_force(cluster), rel=1e-9)


def test_the_map_equals_the_fast_solvers():
    k, g = np.geomspace(0.05, 20, 9), [0, 0.1, 3, 100]
    fast = bl.critical_force_map(k, g, sites=50, fraction=0.4).critical_force
    np.testing.assert_allclose(plain.critical_force_map(k, g, 50, 0.4), fast, rtol=1e-9)


# Other models. The stated lifetimes come from dense solves in 60 digits.


@pytest.mark.parametrize(
    ("gap", "probe", "lifetime"),
    [(0, 0, 27.589560454285), (1, 0, 5.871357533750), (0, 10, 6599.4127341498)],
)
def test_slower_rebinding_and_a_stiff_probe(gap, probe, lifetime):
    n1, n2 = np.indices((7, 15))
    with np.errstate(all="ignore"):  # the final state's rates do not count, even if they are NaN
        x = 4 / 23 * (23 + probe) / (1.5 * n1 + n2 + probe)
        moves = {
            (-1, 0): n1 * np.exp(1.5 * x),
            (0, -1): n2 * np.exp(x),
            (1, 0): 2 * (6 - n1) * np.exp(-gap * 1.5 * x**2 / 2),
            (0, 1): (14 - n2) * np.exp(-gap * x**2 / 2),
        }
    assert plain.lifetime_matrix(moves)[6, 14] == pytest.approx(lifetime, rel=1e-12)


def two_state_moves(sites, on_rate, force):
    w, s = np.indices((sites + 1, sites + 1))
    x = force / np.maximum(w + s, 1) / 4.114
    moves = {
        (1, 0): on_rate * (sites - w - s),
        (-1, 0): w * 5.3,
        (0, -1): s * 0.0055 * np.exp(1.2 * x),
        (-1, 1): w * 6.1 * np.exp(0.4 * x),
        (1, -1): s * 43 * np.exp(-3.4 * x),
    }
    return {move: rate * (w + s <= sites) for move, rate in moves.items()}


@pytest.mark.parametrize(("on", "force", "life"), [(1, 48, 920.47495960), (10, 24, 1573969.6348)])
def test_bonds_with_two_states(on, force, life):
    matrix = plain.lifetime_matrix(two_state_moves(8, on, force))
    assert matrix[8, 0] == pytest.approx(life, rel=1e-10)
    assert (np.isnan(matrix) == (np.indices((9, 9)).sum(axis=0) > 8)).all()


def test_bonds_with_two_states_hold_what_their_mean_law_does():
    def mean_law(f):
        x = min(f, 500) / 4.114
        u, b, v = 6.1 * math.exp(0.4 * x), 0.0055 * math.exp(1.2 * x), 43 * math.exp(-3.4 * x)
        return (5.3 * b + 5.3 * v + u * b) / (b + u + v)

    critical = bl.critical_force(cluster_of((150, 1, mean_law)))
    below, above = (
        plain.lifetime_matrix(two_state_moves(150, 1, share * critical))[0, 150]
        for share in (0.93, 1.02)
    )
    assert above < 30 < 1e4 < below


def three_state_moves(sites, on_rate, force):
    """A bond closes into state a, can turn from any state into any other, and opens from each."""
    n = np.indices((sites + 1,) * 3)
    f, one = force / np.maximum(n.sum(axis=0), 1), np.eye(3, dtype=int)
    moves = {(1, 0, 0): on_rate * (sites - n.sum(axis=0))}
    for i in range(3):
        moves[tuple(-one[i])] = n[i] * np.exp(f / (i + 1)) / 3**i
        for j in {0, 1, 2} - {i}:
            moves[tuple(one[j] - one[i])] = n[i] * (1 + i + 2 * j) * np.exp(f * (j - i) / 4)
    return {move: rate * (n.sum(axis=0) <= sites) for move, rate in moves.items()}


def dense_generator(moves, states):
    q = mpmath.zeros(len(states))
    for i, state in enumerate(states):
        for move, rate in moves.items():
            q[i, i] -= rate[state]
            if (target := tuple(np.add(state, move))) in states:
                q[i, states.index(target)] += rate[state]
    return q


@pytest.mark.parametrize("on_rate", [2, 1e20])
def test_bonds_with_three_states(on_rate):
    moves = three_state_moves(4, on_rate, 3)
    states = [state for state in np.ndindex(5, 5, 5) if 0 < sum(state) <= 4]
    with mpmath.workdps(150):
        times = mpmath.lu_solve(-dense_generator(moves, states), mpmath.ones(len(states), 1))
    matrix = plain.lifetime_matrix(moves)
    assert [matrix[state] for state in states] == pytest.approx(list(map(float, times)), rel=1e-13)


def test_survival_and_samples_of_bonds_with_three_states():
    moves, times = three_state_moves(3, 2, 3), [1e-9, 0.01, 0.5, 3, 20]
    states = [state for state in np.ndindex(4, 4, 4) if 0 < sum(state) <= 3]
    q, row = np.array(dense_generator(moves, states).tolist(), float), states.index((1, 0, 2))

    def survival(times):
        return [expm(q * t)[row].sum() for t in times]

    assert plain.survival(moves, (1, 0, 2), times) == pytest.approx(survival(times), abs=1e-7)
    samples = plain.sample_lifetimes(moves, (1, 0, 2), 3000, rng=1)
    assert stats.kstest(survival(samples), "uniform").pvalue > 1e-3


# Refusals.

SOLVERS = [
    plain.lifetime_matrix,
    lambda moves: plain.survival(moves, [1], [1]),
    lambda moves: plain.sample_lifetimes(moves, [1], 1),
]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ({(-1,): [0, 1, -2]}, "in state [2], the move (-1,) has a negative or NaN rate"),
        ({(-1,): [0, np.nan]}, "in state [1], the move (-1,) has a negative or NaN rate"),
        ({(-1,): [0, 1], (1,): 1}, "in state [1], the move (1,) leaves the lattice"),
        ({(-2,): [0, 1, 1]}, "in state [1], the move (-2,) leaves the lattice"),
        ({(-1,): [0, 1, 0], (1,): [0, 1, 0]}, "in state [1], the move (1,) leads to a dead state"),
        ({(-1, 0): [0, 1]}, "(-1, 0) is no move on a lattice of shape (2,)"),
        ({(-0.5,): [0, 1]}, "(-0.5,) is no move"),
        ({(0,): [0, 1]}, "(0,) is no move"),
        ({(-1,): np.broadcast_to(1.0, 10**12)}, "too large"),
    ],
)
def test_a_faulty_model_is_refused(solver, moves, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        solver(moves)


@pytest.mark.parametrize(
    "moves",
    [
        plain.moves(cluster_of((1100, 1)), 0),  # a life of 1e328
        plain.moves(cluster_of((3, 1)), 720),  # the last bond lives for 1e-313
        {(-1,): [0, 1, 0, 1], (1,): [0, 1, 1, 0]},  # states 2 and 3 lead only to each other
        {(-1,): [0, 1e-130, 1e200], (1,): [0, 1e200, 0]},  # the chance to get out is 1e-330
    ],
)
def test_a_lifetime_beyond_a_double_is_refused(moves):
    with pytest.raises(ValueError, match="beyond a double"):
        plain.lifetime_matrix(moves)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plain.moves(bl.two_populations(10, 0.25), 1), "2.5.*whole"),
        (lambda: plain.moves(MIXED, -1), "force=-1"),
        (lambda: plain.moves(cluster_of(*[(1000, 1)] * 4), 1), "too large"),
        (lambda: plain.moves(cluster_of((3, 1, lambda f: 2 - f)), 3), "negative or NaN at force 3"),
        (lambda: plain.survival(plain.moves(MIXED, 1), (3, 5), [1]), "start=.*no state"),
        (lambda: plain.survival(plain.moves(MIXED, 1), (3,), [1]), "start=.*no state"),
        (lambda: plain.survival(plain.moves(MIXED, 1), (-1, 1), [1]), r"start\[0\]=-1"),
        (lambda: plain.survival(plain.moves(MIXED, 1), (1, 1), [-1]), r"times\[0\]=-1"),
        (lambda: plain.sample_lifetimes(two_state_moves(2, 1, 1), (2, 2), 1), "cannot occur"),
        (lambda: plain.sample_lifetimes(plain.moves(MIXED, 1), (1, 1), 0), "runs=0"),
        (lambda: plain.critical_force(cluster_of((3, 1, lambda f: 1.0))), "no top"),
        (lambda: plain.critical_force(cluster_of((60, 1, bl.Slip(), 1e26), (14, 1))), "no top"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_law_that_divides_by_zero_is_not_taken_for_an_instant_rupture():
    cluster = cluster_of((3, 1, lambda f: f / (1 - math.exp(-f))))  # the limit at 0 is 1
    with pytest.raises(ZeroDivisionError):
        plain.moves(cluster, 0)


def test_a_band_too_wide_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("bondlib._work.limits.machine_memory", lambda: 1e8)
    moves = plain.moves(cluster_of((200, 1), (200, 1)), 1)
    with pytest.raises(ValueError, match="band of rates is too large"):
        plain.lifetime_matrix(moves)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_stops_a_simulation_that_would_never_end():
    program = """
import signal, bondlib as bl
signal.signal(signal.SIGINT, signal.default_int_handler)
bl.plain.sample_lifetimes({(-1,): [0, 1]}, [1], 1)
try:
    print("compiled", flush=True)
    bl.plain.sample_lifetimes(bl.plain.moves(bl.two_populations(), 0), (60, 140), 1)
except KeyboardInterrupt:
    print("stopped")
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"compiled\n"
            time.sleep(0.5)
            child.send_signal(2)
            assert child.communicate(timeout=60)[0] == b"stopped\n"
        finally:
            child.kill()
