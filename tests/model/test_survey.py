"""The survey of a law, against the law itself."""

import math

import awkward
import numpy as np
import pytest
from oracles import CATCH, cluster_of
from scipy.interpolate import interp1d

import bondlib as bl
from bondlib.meanfield.equations import last_force_below
from bondlib.model.odd_laws import check_felt, crest
from bondlib.model.survey import survey


def surveyed(law, *limits):
    return survey(cluster_of((1, 1, law)), 0, *limits)


def window(f):
    return np.where(abs(f - 40) < 0.1, 0.1, 1.0)


LAWS = [bl.Slip(2, 7), CATCH, bl.Dudko(0.5, 10, 10), np.sqrt, window]
LAWS += [awkward.table, awkward.noisy, awkward.bump, awkward.two_states, awkward.barrier]


@pytest.mark.parametrize("law", LAWS)
def test_the_table_holds_the_law(law):
    forces = np.random.default_rng(1).uniform(0, 60, 2000)
    truth = np.minimum(np.log([law(f) for f in forces]), 710)
    found = surveyed(law)
    assert found(forces) == pytest.approx(truth, abs=1e-10)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_landmarks_are_found_in_any_units(unit):
    table, bump, box, barrier = (
        surveyed(lambda f, law=law: law(f / unit))
        for law in (awkward.table, awkward.bump, window, awkward.barrier)
    )
    assert last_force_below(table, 100) / unit == pytest.approx(40, rel=1e-12)
    assert bump.features[:, 1] / unit == pytest.approx([40], rel=0.01)
    assert box.edges[box.jumps] / unit == pytest.approx([39.9, 40.1], rel=1e-12)
    assert crest(barrier) / unit == pytest.approx(bl.Dudko(0.5, 10, 10).max_force, rel=0.01)
    assert crest(table) == crest(bump) == last_force_below(bump, 100) == math.inf


def test_a_law_is_at_fault_only_where_bonds_feel_it():
    found = surveyed(interp1d([2, 10, 40], [1, 2, 9]), 1, 100)
    check_felt(found, 2.001, 39.999)
    with pytest.raises(ValueError, match=r"population 1.*raised.* at force 40"):
        check_felt(found, 3, 41)


def test_a_jump_is_found_although_the_law_wavers_without_end():
    found = surveyed(lambda f: np.where(abs(f - 30) < 1, np.inf, 2 + np.sin(f)))
    assert found.edges[found.jumps[:2]] == pytest.approx([29, 31], rel=1e-12)
