"""Every refusal names the argument, its value and the remedy."""

import math

import numpy as np
import pytest
from oracles import MIXED, cluster_of

import bondlib as bl

FRACTIONAL = bl.two_populations(10, 0.25)
HUGE = cluster_of(*[(1000, 1)] * 4)

BAD_VALUES = [
    (lambda: bl.Slip(-1), "off_rate=-1 .*above 0"),
    (lambda: bl.Slip(1, math.inf), "force_scale=inf .*finite"),
    (lambda: bl.Catch(0, 0, 1, 1), "slip_rate=0 .*positive"),
    (lambda: bl.Slip.from_barrier(1, distance=1, temperature=37), "temperature=37 .*kelvin"),
    (lambda: bl.Slip.from_barrier(1, distance=5e-10, temperature=298), "distance=5e-10 .*nm"),
    (lambda: bl.Population(5, math.nan), "on_rate=nan .*finite"),
    (lambda: bl.Population(5, 1, stiffness=0), "stiffness=0 .*above 0"),
    (lambda: bl.Cluster([]), "populations=.*at least one"),
    (lambda: cluster_of((0, 1)), "sites=0.*a site"),
    (lambda: bl.two_populations(fraction=30), "fraction=30 .*from 0 to 1"),
    (lambda: bl.critical_force(MIXED, method="fast"), "method='fast' .*'stepwise'"),
    (lambda: bl.critical_force_map([1, 0], [1]), r"stiffness_ratios\[1\]=0 "),
    (lambda: bl.critical_force_map([[1]], [1]), "stiffness_ratios has shape.*flat"),
    (lambda: bl.enhancement(cluster_of((5, 0))), "undefined.*on_rate"),
    (lambda: bl.optimal_rebinding_ratio(0), "fraction=0 "),
    (lambda: bl.optimal_fractions(cluster_of((5, 0), (5, 1))), "population 1.*on_rate"),
    (lambda: bl.lifetime(MIXED, [1, -2]), r"force\[1\]=-2 .*0 or more"),
    (lambda: bl.lifetime(MIXED, np.ma.masked_equal([1, 2], 2)), "force has masked"),
    (lambda: bl.lifetime(FRACTIONAL, 1), "sites=2.5.*whole number"),
    (lambda: bl.simulate(FRACTIONAL, 1, [1]), "sites=2.5.*whole number"),
    (lambda: bl.survival(FRACTIONAL, 1, [1]), "sites=2.5.*whole number"),
    (lambda: bl.survival(MIXED, 1, [-1, 1]), r"times\[0\]=-1 "),
    (lambda: bl.simulate(MIXED, 1, [2, 1]), r"times\[1\]=1 .*sort"),
    (lambda: bl.mean_field(MIXED, 1, []), "times has shape"),
    (lambda: bl.mean_field(MIXED, 1, [1], initial=[4, 4]), r"initial=\[4.0, 4.0\].*at most"),
    (lambda: bl.lifetime(MIXED, 1, initial=[1]), "initial has shape.*2 populations"),
    (lambda: bl.lifetime(MIXED, 1, initial=[1.5, 1]), "initial=.*whole"),
    (lambda: bl.lifetime(MIXED, 1, initial="rest"), "initial='rest'.*'equilibrium'"),
    (lambda: bl.lifetime(MIXED, 1, initial=np.ones((4, 5))), "initial sums to 20"),
    (lambda: bl.lifetime(cluster_of((5, 0)), 1, initial="equilibrium"), "on_rate is 0"),
    (lambda: bl.simulate(MIXED, 1, [1], runs=0), "runs=0 .*whole number"),
    (lambda: bl.simulate(MIXED, 1, [1], rng=-1), "rng=-1 "),
    (lambda: bl.simulate(MIXED, 1, [1], workers=-2), "workers=-2 .*-1 for all"),
    (lambda: bl.best_split(MIXED, [1, 2, 3]), "force=.*lowest, highest"),
    (lambda: bl.best_split(MIXED, 1, initial=[3, 4]), r"initial=\[3, 4\] .*'equilibrium'"),
    (lambda: bl.best_split(cluster_of((2, 0), (2, 0)), 1, initial="equilibrium"), "no closed bond"),
    (lambda: bl.best_stiffness(MIXED, "CD36", 1), "population='CD36' .*'population 1'"),
    (lambda: bl.best_stiffness(FRACTIONAL, 0, 1), "sites=2.5.*whole"),
    (lambda: bl.best_stiffness(HUGE, 0, 1), "too large.*fewer"),
    (lambda: MIXED.replace(2, sites=1), "population=2 .*from 0 to 1"),
    (lambda: MIXED.replace(True, sites=1), "population=True "),
    (lambda: MIXED.replace(0, name="A").replace(1, name="A").replace("A"), "'A' .*there once"),
    (lambda: MIXED.replace(0, off_rate=1), "Catch.* no parameter 'off_rate'.*slip_rate"),
    (lambda: MIXED.replace(1, law=math.exp, off_rate=1), "law exp, has no parameter 'off_rate'"),
    (lambda: MIXED.replace(1, force_scale=-1), "force_scale=-1 "),
    (lambda: bl.critical_force_map([1], [1], cluster=HUGE), "population 4.*exactly two"),
    (lambda: bl.critical_force_curve([1], cluster=cluster_of((1, 1))), "exactly two"),
    (lambda: bl.critical_force_map([1], [1], cluster=MIXED.replace(1, on_rate=0)), "on_rate=0"),
    (lambda: bl.best_split(HUGE, 1), "splits.*fewer"),
    (lambda: bl.holding_loads(MIXED, 0), "lifetime=0 "),
    (lambda: bl.lifetime(HUGE, 1), r"sites=\[1000, .*too large.*fewer"),
    (lambda: bl.lifetime(cluster_of(*[(6, 1)] * 8), 1), "too large"),
    (lambda: bl.lifetime_matrix(cluster_of((1e13, 1)), 1), "too large"),
    (lambda: bl.master_equation(bl.two_populations(), 1, np.arange(1e7)), "too large"),
    (lambda: bl.simulate(MIXED, 1, np.arange(1e5), runs=1e9), "runs=1000000000 .*too large"),
    (lambda: bl.sample_lifetimes(MIXED, 1, runs=1e13), "too large"),
    (lambda: bl.simulate_path(MIXED, 1, max_events=1e13), "max_events=.*too large"),
    (lambda: bl.critical_force_map(np.ones(10**6), np.ones(10**6)), "too large"),
]

BAD_TYPES = [
    (lambda: bl.Slip("1"), "off_rate='1' is a str"),
    (lambda: bl.Population(True, 1), "sites=True is a bool"),
    (lambda: bl.Population(5, None), "on_rate=None"),
    (lambda: bl.Population(5, 1, bl.Slip), r"law=.*Slip\(...\)"),
    (lambda: bl.Population(5, 1, 2.0), "law=2.0"),
    (lambda: bl.Cluster(bl.Population(5, 1)), "populations=.*brackets"),
    (lambda: bl.Cluster([3]), r"populations\[0\]=3"),
    (lambda: bl.critical_force(bl.Population(5, 1)), "cluster=.*Cluster"),
    (lambda: bl.mean_field(MIXED, 1, [1], initial="equilibrium"), "initial=.*steady_states"),
    (lambda: bl.critical_force_map([1], [1], cluster=MIXED, sites=200), "cluster= .*sites="),
    (lambda: bl.critical_force_map([1], [1], cluster=MIXED, fraction=0), "cluster= .*fraction="),
    (lambda: bl.critical_force_map([1], [1], cluster=MIXED, law=bl.Slip()), "cluster= .*law="),
    (lambda: bl.critical_force_curve([1], cluster=MIXED, stiffness_ratio=2), "ratio=.*replace"),
    (lambda: bl.critical_force_curve([1], cluster=[MIXED]), "cluster=.* not a Cluster"),
    (lambda: bl.jumps(3), "cluster=3"),
    (lambda: bl.best_stiffness(MIXED, 0, bl.Ramp(1)), "force is a Ramp"),
    (lambda: bl.lifetime(None, 1), "cluster=None"),
    (lambda: bl.lifetime(MIXED, 1j), "force=1j"),
    (lambda: bl.lifetime(MIXED, 1, log10="yes"), "log10='yes'"),
    (lambda: bl.lifetime_matrix(MIXED, [1, 2]), r"force=\[1, 2\].*single"),
    (lambda: bl.simulate(MIXED, 1, [1], rng=1.5), "rng=1.5"),
    (lambda: bl.simulate(MIXED, 1, [1], workers="all"), "workers='all'.*Executor"),
]


@pytest.mark.parametrize(("call", "message"), BAD_VALUES, ids=[m for _, m in BAD_VALUES])
def test_bad_value(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("call", "message"), BAD_TYPES, ids=[m for _, m in BAD_TYPES])
def test_bad_type(call, message):
    with pytest.raises(TypeError, match=message):
        call()
