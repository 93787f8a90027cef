"""The critical-force chapter's regimes, against rate equations that know nothing of the curve."""

import numpy as np
import pytest
import rerun
from scipy.integrate import solve_ivp
from scipy.special import expit

import bondlib as bl

CHAPTER = {"np": np, "expit": expit, "FRACTION": 0.3}
for cell in rerun.code_cells("critical-force"):
    if "def hump" in cell.source or "def regimes" in cell.source:
        exec(cell.source, CHAPTER)


def regime_in_time(k, g):
    """Raise the load almost to the critical force, then lower it again, and compare both ways."""
    sites, on_rate, stiffness = np.array([0.3, 0.7]), np.array([g, 1]), np.array([k, 1])
    top = 0.9999 * bl.critical_force(bl.two_populations(1, rebinding_ratio=g, stiffness_ratio=k))
    duration = 1e9

    def slopes(t, n):
        x = top * (1 - abs(t / duration - 1)) / (stiffness @ n)
        return on_rate * (sites - n) - n * np.exp(stiffness * x)

    times = np.linspace(0, 2 * duration, 4001)
    start = sites * on_rate / (1 + on_rate)
    bonds = solve_ivp(slopes, times[[0, -1]], start, "Radau", times, rtol=1e-7, atol=1e-12).y.T
    up, down = bonds[:2001], bonds[:1999:-1]
    if not np.allclose(up, down, rtol=0.02):  # only a jump is not undone at the same load
        return "a jump"
    carried = times[:2001, None] * stiffness * up / (up @ stiffness)[:, None]
    return "a handover" if (carried[-1] < carried.max(axis=0) / 2).any() else "one collapse"


@pytest.mark.parametrize(
    ("k", "g", "regime"),
    [
        (3.4, 1, "one collapse"),
        (4.3, 1, "a handover"),
        (7.8, 1, "a handover"),
        (8.7, 1, "a jump"),
        (30, 20, "one collapse"),  # the stronger population comes first
        (0.5, 50, "a handover"),
        (0.1, 50, "a jump"),
    ],
)
def test_the_regimes_are_those_that_the_rate_equations_show(k, g, regime):
    (found,) = CHAPTER["regimes"]([k], g)
    assert CHAPTER["REGIMES"][found] == regime_in_time(k, g) == regime
