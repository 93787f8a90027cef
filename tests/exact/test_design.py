"""Holding loads and the best split, against brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from oracles import CATCH, cluster_of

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
