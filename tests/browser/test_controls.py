"""The front page's moving cluster, and the steady curve of the critical-force chapter."""

import numpy as np
import pytest
from built import PHONE, visit
from playwright.sync_api import expect

import bondlib as bl


def closed(page):
    colors = bl.plot.COLORS[:2]
    return [page.locator(f"#run-cluster .closed[stroke='{color}']").count() for color in colors]


def front(page, motion):
    page.emulate_media(reduced_motion=motion)
    page.clock.install(time=0)
    page.clock.pause_at(1)
    visit(page, "chapters/index")


def test_the_stiff_bonds_fail_first_within_seconds(page):
    front(page, "no-preference")
    assert closed(page) == [6, 18]
    seen = []
    for _ in range(40):
        page.clock.run_for(100)
        seen.append(closed(page))
    assert any(blue == 0 and orange >= 9 for blue, orange in seen)
    assert all(orange for _, orange in seen)


def test_the_sliders_choose_the_librarys_cluster(page):
    front(page, "reduce")
    page.fill("#run-load", "6")
    page.locator("#run-stiffness").press("Home")
    expect(page.locator("#run-stiffness-value")).to_have_text("0.3")
    cluster = bl.Cluster([bl.Population(6, 2, stiffness=0.3), bl.Population(18, 2)])
    expect(page.locator("#run-summary")).to_contain_text(f"lives {bl.lifetime(cluster, 10):.3g} ")
    page.click("#run-next")
    page.click("#run-play")
    page.clock.run_for(30_000)
    path = bl.simulate_path(cluster, 10, rng=3 * 6 + 1)
    expect(page.locator("#run-state")).to_have_text(f"Detached at time {path.times[-1]:.3g}.")


def test_the_front_page_stands_still_under_reduced_motion(page):
    front(page, "reduce")
    page.clock.run_for(5000)
    assert closed(page) == [6, 18]
    expect(page.locator("#run-play")).to_have_text("Play")


def test_a_phone_opens_on_the_cluster_and_its_sliders(page):
    page.set_viewport_size({**PHONE, "height": 812})
    front(page, "reduce")
    for control in "#run-cluster", "#run-load", "#run-stiffness", "#run-play":
        expect(page.locator(control)).to_be_in_viewport(ratio=1)


@pytest.mark.parametrize(
    ("law", "rebinding", "stop", "summary"),
    [
        ("slip-slip", 1, 20, "one collapse. The recipe predicts no second step"),
        ("slip-slip", 1, 30, "a handover. The recipe predicts a second step"),
        ("slip-slip", 1, 34, "a jump, at a load of 25.60. The recipe predicts a second step"),
        ("catch-slip", 25, 40, "one collapse. The recipe predicts no second step"),
    ],
)
def test_the_curve_shows_the_librarys_values_and_its_regime(page, law, rebinding, stop, summary):
    visit(page, "chapters/critical-force")
    page.select_option("#curve-law", law)
    page.select_option("#curve-rebinding", str(rebinding))
    page.fill("#curve-stiffness", str(stop))
    cluster = bl.two_populations(
        rebinding_ratio=rebinding,
        stiffness_ratio=2 ** (stop / 4 - 5),
        law=bl.Slip() if law == "slip-slip" else bl.Catch(0.02, 20, 0.2, 0.2),
    )
    _, total, *_, steps = page.evaluate("document.getElementById('steady-curve').data")
    loads = bl.steady_curve(cluster, np.geomspace(0.005, 400, 250)).force
    np.testing.assert_allclose(total["y"], loads, atol=1e-4)
    np.testing.assert_allclose(steps["y"], bl.rupture_steps(cluster).force, atol=1e-4)
    expect(page.locator("#curve-summary")).to_contain_text(
        f"{summary}. Critical force: {bl.critical_force(cluster):.2f} exact"
    )
