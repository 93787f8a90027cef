"""The library never touches Python's warning filters, which all threads share."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from oracles import cluster_of

import bondlib as bl

FORCES = np.linspace(1, 30, 8)
FIT = bl.fit_law(bl.Slip, FORCES, 1 / bl.Slip(2, 10)(FORCES), events=100)
OVERFLOWING = cluster_of((2, 1, np.exp))


def test_no_solver_changes_the_filters(monkeypatch):
    with monkeypatch.context() as patch:
        for name in "catch_warnings", "filterwarnings", "simplefilter", "resetwarnings":
            patch.setattr(warnings, name, None)
        assert FIT.predict(lambda law: law(5)).value == pytest.approx(2 * np.exp(0.5))
        assert bl.mean_field(OVERFLOWING, 0, [50]).bonds[0] == pytest.approx([1])


def test_threads_that_predict_at_once_leave_the_filters_alone():
    before, together = list(warnings.filters), Barrier(2)

    def off_rate(law):
        together.wait(60)  # the timeout only keeps a failure from hanging the suite
        assert warnings.filters == before
        return law(5)

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(FIT.predict, [off_rate] * 2)
    assert first.low == second.low < first.value
    assert warnings.filters == before


def test_a_prediction_passes_on_the_warnings_about_the_best_law_only():
    def lifetime(law):
        return bl.lifetime(OVERFLOWING, 5000, log10=True) + law(5)

    with pytest.warns(RuntimeWarning, match="upper bounds") as caught:
        FIT.predict(lifetime)
    assert len(caught) == 1


def test_a_search_is_silent_about_the_loads_that_it_only_tries():
    ending = cluster_of((1, 1, lambda f: 1.0 if f < 3 else np.inf))
    assert bl.holding_loads(ending, 0.5) == pytest.approx(np.array([[0, 3]]))
    with pytest.warns(RuntimeWarning, match="upper bounds"):
        bl.best_split(ending, 4)


def test_a_step_that_lsoda_would_give_up_is_taken_over_in_silence():
    cluster = cluster_of(
        (207, 36.7, bl.Dudko(0.0389, 1.71, 16.7), 60.6),
        (136, 0.00634, bl.Catch(0.00299, 2.7e7, 0.154, 0.111), 11.7),
    )
    end = bl.mean_field(cluster, bl.Ramp(1.2e-5), [1e9]).detachment_time
    assert 1.2e-5 * end == pytest.approx(bl.critical_force(cluster), rel=1e-5)
