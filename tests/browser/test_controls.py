"""The front page's moving cluster, and the steady curve of the chapter on jumps."""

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
    page.fill("#run-load", "5")
    page.locator("#run-stiffness").press("Home")
    expect(page.locator("#run-stiffness-value")).to_have_text("0.3")
    cluster = bl.Cluster([bl.Population(6, 2, stiffness=0.3), bl.Population(18, 2)])
    expect(page.locator("#run-summary")).to_contain_text(f"lives {bl.lifetime(cluster, 10):.3g} ")
    page.click("#run-next")
    page.click("#run-play")
    page.clock.run_for(30_000)
    path = bl.simulate_path(cluster, 10, rng=6 * 5 + 1)
    expect(page.locator("#run-state")).to_have_text(
        f"Run 2 of 6: detached at time {path.times[-1]:.3g}."
    )


def test_the_first_runs_show_the_claim_and_say_how_they_end(page):
    front(page, "no-preference")
    page.clock.run_for(30_000)
    expect(page.locator("#run-state")).to_contain_text("Run 1 of 6: detached at time")
    even = bl.lifetime(bl.Cluster([bl.Population(24, 2)]), 7)
    expect(page.locator("#run-summary")).to_contain_text(f"equal stiffness it would be {even:.3g} ")
    page.fill("#run-stiffness", "1")
    page.clock.run_for(30_000)
    expect(page.locator("#run-state")).to_contain_text("still holds at time 8")
    page.fill("#run-load", "0")
    expect(page.locator("#run-summary")).to_contain_text("8.61 \N{MULTIPLICATION SIGN} 10⁶ times")


@pytest.mark.parametrize(
    ("name", "slider"),
    [("index", "run-load"), ("explorer", "map-fraction"), ("regimes", "curve-stiffness")],
)
def test_controls_and_numbers_agree_after_back(page, name, slider):
    page.emulate_media(reduced_motion="reduce")
    visit(page, f"chapters/{name}")
    control, shown = page.locator(f"#{slider}"), page.locator(f"#{slider}-value")
    texts = {control.input_value(): shown.inner_text()}
    control.press("End")
    texts[control.input_value()] = shown.inner_text()
    page.locator("a.right-next").click()
    page.wait_for_load_state()
    page.go_back()
    page.wait_for_timeout(300)  # a browser restores a form after the page has loaded
    assert shown.inner_text() == texts[control.input_value()]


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
    ("law", "affinity", "stop", "summary"),
    [
        ("slip-slip", 1, 8, "one collapse. The recipe predicts no second step"),
        ("slip-slip", 1, 18, "a handover. The recipe predicts a second step"),
        ("slip-slip", 1, 22, "a jump, at a load of 25.6. The recipe predicts a second step"),
        ("catch-slip", 100, 0, "one collapse. The recipe predicts no second step"),
    ],
)
def test_the_curve_shows_the_librarys_values_and_its_regime(page, law, affinity, stop, summary):
    visit(page, "chapters/regimes")
    page.select_option("#curve-law", law)
    page.select_option("#curve-affinity", str(affinity))
    page.fill("#curve-stiffness", str(stop))
    law = bl.Slip() if law == "slip-slip" else bl.Catch(0.02, 20, 0.2, 0.2)
    first = bl.Population(60, affinity, law, stiffness=2 ** (stop / 4 - 2))
    cluster = bl.Cluster([first, bl.Population(140, affinity)])
    expect(page.locator("#curve-summary")).to_contain_text(
        f"{summary}. Critical force: {bl.critical_force(cluster):.1f} exact"
    )

    # Read the black curve off the drawing, by the labels of its axes.
    def place(label, axis):
        tick = page.locator("#steady-curve text").get_by_text(label, exact=True).last
        return float(tick.get_attribute(axis))

    points = page.locator("#steady-curve polyline[stroke=black]").get_attribute("points")
    x, y = np.array([point.split(",") for point in points.split()], float).T
    extensions = 10 ** ((x - place("1", "x")) / (place("10", "x") - place("1", "x")))
    top = page.locator("#steady-curve text[text-anchor=end]").last.text_content()
    loads = float(top) * (y + 4 - place("0", "y")) / (place(top, "y") - place("0", "y"))
    np.testing.assert_allclose(loads, bl.steady_curve(cluster, extensions).force, atol=1e-3)
