"""Plots draw the library's numbers on the axes that they are given."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles import CATCH, dense_curve, rescaled

import bondlib as bl

CLUSTER = bl.Cluster([bl.Population(3, 2, CATCH, name="A"), bl.Population(4, 1, name="B")])
GRID = np.linspace(0, 3, 30)


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_bond_lifetimes(ax):
    assert bl.plot.bond_lifetimes(CLUSTER, GRID, ax=ax) is ax
    assert ax.lines[1].get_ydata() == pytest.approx(np.exp(-GRID))
    assert legend(ax) == ["A", "B"]


def test_bonds_from_each_solver_share_one_legend(ax):
    path = bl.simulate_path(CLUSTER, 1, rng=1)
    for result in (
        bl.simulate(CLUSTER, 1, GRID, runs=3, rng=1),
        bl.mean_field(CLUSTER, 1, GRID),
        path,
    ):
        assert bl.plot.bonds(CLUSTER, result, ax=ax) is ax
    assert (len(ax.lines), legend(ax)) == (10, ["A", "B"])
    assert (ax.lines[-1].get_ydata() == path.bonds[:, 1]).all()


def test_steady_curve(ax):
    assert bl.plot.steady_curve(CLUSTER, GRID, ax=ax) is ax
    total = np.nansum([line.get_ydata() for line in ax.lines[2:]], axis=0)
    assert total == pytest.approx(dense_curve(CLUSTER, GRID))


def test_force_map(ax):
    result = bl.critical_force_map([0.1, 1, 10], [1, 100])
    assert bl.plot.force_map(result, quantity="enhancement", ax=ax) is ax
    assert ax.collections[0].zmax == pytest.approx(result.enhancement.max())
    assert ax.lines[0].get_xydata()[0] == pytest.approx([1, 1])


@pytest.mark.parametrize("style", [{"cmap": "Greys"}, {"colors": ["w", "k"]}])
def test_force_map_takes_a_style(ax, style):
    result = bl.critical_force_map([0.1, 1, 10], [1, 100], cluster=CLUSTER)
    (bands,) = bl.plot.force_map(result, ax=ax, levels=[0, 2, 9], **style).collections
    assert bands.levels.tolist() == [0, 2, 9]
    assert np.ptp(bands.to_rgba(2)[:3]) < 0.01  # a grey


def test_force_map_in_newtons(ax):
    result = bl.critical_force_map([0.1, 1, 10], [1, 100], cluster=rescaled(CLUSTER, 1, 1e-12, 1))
    (bands,) = bl.plot.force_map(result, ax=ax).collections
    forces = result.critical_force.min(), result.critical_force.max()
    assert (bands.zmin, bands.zmax) == pytest.approx(forces, rel=1e-6, abs=0)
    assert 0 < bands.levels[0] < bands.levels[-1] < 2 * forces[1]


def test_lifetime(ax):
    assert bl.plot.lifetime(CLUSTER, [2, 0], ax=ax, color="k") is ax
    assert (ax.get_yscale(), ax.get_legend(), ax.lines[0].get_color()) == ("log", None, "k")
    assert ax.lines[0].get_ydata() == pytest.approx(bl.lifetime(CLUSTER, [0, 2]))
    bl.plot.lifetime(bl.Cluster([bl.Population(1, 0)]), GRID, ax=ax, label="one bond")
    assert ax.lines[1].get_ydata() == pytest.approx(np.exp(-GRID))
    assert legend(ax) == ["one bond"]


def test_lifetimes_that_fit_on_no_axis_are_left_out(ax):
    cluster, loads = bl.Cluster([bl.Population(1500, 1)]), np.geomspace(1, 1e6, 200)
    with pytest.warns(RuntimeWarning, match="left out.*log10=True"):
        bl.plot.lifetime(cluster, loads, ax=ax)
    ax.figure.draw_without_rendering()
    assert np.isnan(ax.lines[0].get_ydata()[[0, -1]]).all()


def test_survival(ax):
    bond = bl.Cluster([bl.Population(1, 0)])
    assert bl.plot.survival(bond, bl.Ramp(1), GRID, ax=ax, label="pulled") is ax
    assert ax.lines[0].get_ydata() == pytest.approx(np.exp(1 - np.exp(GRID)), abs=1e-6)
    assert legend(ax) == ["pulled"]


def test_lifetime_matrix(ax):
    assert bl.plot.lifetime_matrix(CLUSTER, 1, ax=ax) is ax
    assert 10 ** ax.images[0].get_array()[2, 1] == pytest.approx(
        bl.lifetime(CLUSTER, 1, initial=[2, 1])
    )
    assert "A" in ax.get_ylabel()


def test_fit(ax):
    assert bl.fit_law(bl.Slip, GRID, np.exp(-GRID)).plot(ax=ax) is ax
    force, lifetime = ax.lines[-1].get_data()
    assert lifetime == pytest.approx(np.exp(-force))


def test_rupture_force(ax):
    assert bl.plot.rupture_force(CLUSTER, [10, 0.1], ax=ax, label="mixed") is ax
    assert ax.lines[0].get_ydata() == pytest.approx(bl.rupture_force(CLUSTER, [0.1, 10]))
    assert ax.lines[1].get_ydata()[0] == bl.critical_force(CLUSTER)
    bl.plot.rupture_force(bl.Cluster([bl.Population(2, 0)]), [1], ax=ax, label="no rebinding")
    assert (len(ax.lines), legend(ax)) == (3, ["mixed", "critical force", "no rebinding"])
