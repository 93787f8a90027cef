"""Holding loads, the best stiffness and the best split, against brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from oracles import CATCH, cluster_of
from scipy.special import lambertw

import bondlib as bl

DIPPING = cluster_of((6, 30, bl.Catch(0.02, 2000, 2, 0.5)), (6, 3, bl.Slip(1, 0.2)))


def test_one_bond_holds_the_load_that_its_law_gives():
    loads = bl.holding_loads(cluster_of((1, 1, bl.Slip(2, 3))), 0.01)
    assert loads == pytest.approx(np.array([[0, 3 * math.log(50)]]), rel=1e-11)
    assert bl.holding_loads(cluster_of((1, 1)), 2).shape == (0, 2)
    assert bl.holding_loads(cluster_of((1, 1, lambda f: 1.0)), 0.5).tolist() == [[0, math.inf]]


@pytest.mark.parametrize("share", [0.2, 0.99999])
def test_a_catch_bond_holds_a_window_however_narrow(share):
    lifetime = share / (2 * math.sqrt(0.02 * 20))
    roots = 0.2 * np.log(np.sort(np.roots([0.02, -1 / lifetime, 20])))
    assert bl.holding_loads(cluster_of((1, 1, CATCH)), lifetime) == pytest.approx(roots[None])


def test_a_mix_can_have_two_windows():
    windows, loads = bl.holding_loads(DIPPING, 20), np.linspace(0, 100, 1001)
    assert len(windows) == 2
    inside = ((loads[:, None] >= windows[:, 0]) & (loads[:, None] <= windows[:, 1])).any(axis=1)
    assert (inside == (bl.lifetime(DIPPING, loads) >= 20)).all()


def test_a_window_just_after_a_jump_is_found():
    cluster = cluster_of(
        (1, 0.467, bl.Dudko(1.71e-5, 2.28, 7.99), 0.0272),
        (9, 11.2, bl.Catch(0.052, 0.942, 8.52, 6.9), 3.54),
    )
    first, second = bl.holding_loads(cluster, 6.22279e9)
    assert first == pytest.approx([0, cluster.populations[0].law.max_force])
    assert second == pytest.approx([24.7061, 25.8432], abs=1e-4)
    for load in second:
        assert bl.lifetime(cluster, load) == pytest.approx(6.22279e9)


def test_a_bond_past_its_barrier_loses_to_any_other_however_brief():
    split = bl.best_split(cluster_of((1, 1, bl.Dudko(1, 1, 5)), (0, 1)), 3000)
    assert split.sites == (0, 1)
    assert split.log10_lifetime == pytest.approx(-3000 / math.log(10))


def test_a_dip_just_before_a_jump_is_found():
    def law(f):  # the rate peaks at 9.8, and drops at 10
        return math.exp(f / 30 - 0.01 * (f - 8.1333333) ** 2) if f < 10 else math.exp(f / 10 - 1.5)

    shortest = 1 / law(9.8)
    windows = bl.holding_loads(cluster_of((1, 1, law)), shortest * (1 + 1e-4))
    assert windows.ravel()[1:3] == pytest.approx([9.7, 9.9], abs=1e-4)
    assert bl.best_split(cluster_of((1, 1, law)), (0, 11)).force == pytest.approx(9.8, abs=1e-4)


@pytest.mark.parametrize(
    ("law", "end"),
    [
        (lambda f: np.sqrt(f) * np.exp(f), lambertw(2 * 4**2).real / 2),
        (lambda f: max(f - 2, 0), 6),  # no bond opens below a threshold
    ],
)
def test_a_law_that_is_0_without_force_has_its_window(law, end):
    assert bl.holding_loads(cluster_of((1, 1, law)), 1 / 4) == pytest.approx(np.array([[0, end]]))
    cluster = cluster_of((3, 1, law), (2, 2))
    ((low, high),) = bl.holding_loads(cluster, 0.1)
    assert (low, bl.lifetime(cluster, high)) == pytest.approx((0, 0.1))
    assert bl.best_split(cluster, (0, 12)).force == 12


@pytest.mark.parametrize(
    ("cluster", "force"),
    [
        (cluster_of((6, 3, CATCH), (6, 1)), 1.0),
        (cluster_of((6, 5, CATCH), (6, 2)), (0.5, 6)),
        (cluster_of((3, 5, CATCH), (2, 2), (2, 1, bl.Slip(0.5, 3), 2)), (0, 4)),
        (DIPPING, (0, 25)),
    ],
)
def test_best_split_equals_brute_force(cluster, force):
    total = sum(p.sites for p in cluster.populations)
    loads, worst = np.unique(np.linspace(np.min(force), np.max(force), 300)), {}
    for sites in itertools.product(range(total + 1), repeat=len(cluster.populations)):
        if sum(sites) == total:
            trial = [replace(p, sites=n) for p, n in zip(cluster.populations, sites, strict=True)]
            worst[sites] = bl.lifetime(bl.Cluster(trial), loads).min()
    split = bl.best_split(cluster, force)
    assert split.sites == max(worst, key=worst.get)
    assert split.lifetime == pytest.approx(worst[split.sites], rel=2e-3)
    assert split.lifetime == pytest.approx(bl.lifetime(split.cluster, split.force))
    assert split.lifetime <= worst[split.sites] * (1 + 1e-12)


def test_the_start_can_reverse_the_best_split():
    strong_but_slow, quick = (5, 0.02, bl.Slip(0.1, 10)), (5, 20, bl.Slip(2, 10))
    cluster, winners = cluster_of(strong_but_slow, quick, (0, 0)), []
    for initial in None, "equilibrium":
        lives = {
            (a, b, 10 - a - b): bl.lifetime(
                cluster_of((a, *strong_but_slow[1:]), (b, *quick[1:]), (10 - a - b, 0)),
                [150, 200],
                initial=initial,
            ).min()
            for a in range(11)
            for b in range(11 - a)
            if a + b
        }
        split = bl.best_split(cluster, (150, 200), initial=initial)
        assert split.sites == max(lives, key=lives.get)
        assert split.lifetime == pytest.approx(max(lives.values()), rel=1e-10)
        winners.append(split.sites)
    assert winners[0][0] > 5 > winners[1][0]


def scanned(cluster, force, initial, stiffnesses):
    """The log lifetime at each stiffness of the first population."""
    first, *others = cluster.populations
    trials = (bl.Cluster([replace(first, stiffness=k), *others]) for k in stiffnesses)
    return np.array([bl.lifetime(c, force, log10=True, initial=initial) for c in trials])


@pytest.mark.parametrize("initial", [None, "equilibrium"])
@pytest.mark.parametrize(
    ("cluster", "force", "peaks"),
    [
        (bl.two_populations(20, rebinding_ratio=5), 8, 1),
        (cluster_of((4, 1, bl.Catch(0.2, 4, 15, 3)), (6, 1, bl.Slip(0.5, 10), 1e3)), 40, 1),
        (cluster_of((4, 1, bl.Slip(1, 1e-3)), (4, 1, bl.Slip(), 0.1)), 2, 1),
        (cluster_of((3, 5), (3, 5), (4, 2, bl.Slip(), 1000)), 6, 2),
        (cluster_of((3, 5), (3, 5), (4, 2, bl.Slip(), 30)), 3, 2),
    ],
)
def test_best_stiffness_equals_brute_force(cluster, force, peaks, initial):
    stiffnesses = np.geomspace(1e-5, 1e5, 400)
    logs = scanned(cluster, force, initial, stiffnesses)
    assert np.sum((logs[1:-1] > logs[:-2]) & (logs[1:-1] > logs[2:])) == peaks
    best = bl.best_stiffness(cluster, 0, force, initial=initial)
    assert best == pytest.approx(stiffnesses[logs.argmax()], rel=0.06)
    near = scanned(cluster, force, initial, best * np.array([0.9999, 1, 1.0001]))
    assert near.argmax() == 1
    assert near[1] >= logs.max()


def test_equal_bonds_are_best_equally_stiff():
    for sites in range(1, 8):  # the samples may lie evenly on both sides of the peak
        assert bl.best_stiffness(cluster_of((sites, 1), (sites, 1)), 1, 2) == pytest.approx(1)


def test_a_narrow_window_of_stiffness_is_found():
    def law(f):
        return 5 - 4.99 * np.exp(-(((f - 3) / 0.05) ** 2)) + f / 10

    # The first of two bonds feels 10 k / (k + 1), and lasts only where that is 3.
    cluster = cluster_of((1, 0, law), (1, 0, lambda f: 0.01 if f < 9.99 else 100))
    assert bl.best_stiffness(cluster, 0, 10) == pytest.approx(3 / 7, rel=1e-3)


@pytest.mark.parametrize("limit", [0, math.inf])
def test_a_lifetime_that_keeps_rising_has_no_best_stiffness(limit):
    unmoved, slip = (3, 1, lambda f: 1.0), (3, 1)
    cluster = cluster_of(unmoved, slip) if limit else cluster_of(slip, unmoved)
    rises = np.diff(scanned(cluster, 4, None, np.geomspace(1e-5, 1e5, 50))) > 0
    assert (rises == bool(limit)).all()
    with pytest.warns(RuntimeWarning, match=f"population 1.* towards a stiffness of {limit}"):
        assert bl.best_stiffness(cluster, 0, 4) == limit


@pytest.mark.parametrize(
    ("cluster", "force"),
    [
        (cluster_of((3, 1), (3, 2)), 0),
        (cluster_of((3, 1)), 2),
        (cluster_of((0, 1), (3, 2)), 2),
        (cluster_of((3, 1, lambda f: 2.0), (3, 2, lambda f: 1.0)), 2),
        (cluster_of((1, 1, bl.Dudko(1, 1, 5)), (1, 1, bl.Dudko(1, 1, 5))), 3000),
    ],
)
def test_a_lifetime_that_ignores_stiffness_has_no_best_one(cluster, force):
    with pytest.warns(RuntimeWarning, match="does not depend"):
        assert math.isnan(bl.best_stiffness(cluster, 0, force))
