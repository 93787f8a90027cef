"""The explorer's controls work, and show what the library computes."""

import re

import numpy as np
import pytest
from built import PHONE, visit
from playwright.sync_api import expect

import bondlib as bl

CATCH = bl.Catch(0.02, 20, 0.2, 0.2)
LAWS = {"slip-slip": bl.Slip(), "catch-slip": CATCH}


@pytest.fixture
def page(page):
    """The explorer, at rest: with reduced motion nothing plays unasked."""
    page.emulate_media(reduced_motion="reduce")
    page.clock.install()
    visit(page, "chapters/explorer")
    return page


def traces(page, plot):
    return page.evaluate(f"document.getElementById('{plot}').data")


def test_map_controls_show_the_librarys_values(page):
    options = {}
    for move, change in (
        (lambda: None, {}),
        (lambda: page.fill("#map-fraction", "6"), {"fraction": 0.7}),
        (lambda: page.select_option("#map-law", "catch-slip"), {"law": CATCH}),
        (lambda: page.select_option("#map-method", "stepwise"), {"method": "stepwise"}),
    ):
        move()
        options |= change
        shown = traces(page, "force-map")[0]
        result = bl.critical_force_map(shown["x"], shown["y"], **options)
        np.testing.assert_allclose(shown["z"], result.critical_force, rtol=1e-3)
        np.testing.assert_allclose(
            traces(page, "enhancement-map")[0]["z"], result.enhancement, rtol=1e-3
        )
    page.locator("#force-map .nsewdrag").hover(force=True)
    expect(page.locator("#force-map .hovertext")).to_contain_text(f"{shown['z'][21][24]:.2f}")


@pytest.mark.parametrize("law", LAWS)
def test_the_peak_is_on_the_map_at_every_fraction(page, law):
    page.select_option("#map-law", law)
    for stop in range(9):
        page.fill("#map-fraction", str(stop))
        shown, _, star = traces(page, "enhancement-map")
        (k,), (g,) = star["x"], star["y"]
        assert shown["x"][0] < k < shown["x"][-1]
        assert shown["y"][0] < g < shown["y"][-1]
        cluster = bl.two_populations(
            200, (stop + 1) / 10, rebinding_ratio=g, stiffness_ratio=k, law=LAWS[law]
        )
        assert bl.enhancement(cluster) == pytest.approx(2, abs=1e-3)


def event(page):
    return int(page.input_value("#run-event"))


def drawn_bonds(page):
    colors = bl.plot.COLORS[:2]
    return [page.locator(f"#run-cluster .closed[stroke='{color}']").count() for color in colors]


@pytest.mark.parametrize(("law", "stop"), [("slip-slip", 16), ("catch-slip", 9)])
def test_the_cluster_follows_the_librarys_run(page, law, stop):
    page.select_option("#run-law", law)
    page.fill("#run-load", str(stop))
    page.click("#run-next")
    cluster = bl.two_populations(12, 1 / 3, rebinding_ratio=5, stiffness_ratio=2, law=LAWS[law])
    load = stop / 2
    path = bl.simulate_path(cluster, load, rng=6 * stop + 1)
    for trace, bonds in zip(traces(page, "run-bonds"), path.bonds.T, strict=True):
        np.testing.assert_allclose(trace["x"][:-1], path.times, atol=1e-5)
        assert trace["y"][:-1] == bonds.tolist()
    curve, _, dot = traces(page, "run-lifetime")
    np.testing.assert_allclose(curve["y"], bl.lifetime(cluster, curve["x"]), rtol=1e-4)
    assert dot["x"] == [load]
    expect(page.locator("#run-summary")).to_contain_text(f"is {bl.lifetime(cluster, load):.3g}.")

    page.focus("#run-event")
    extensions, heights = [], []
    for bonds in path.bonds[:-1][:25]:
        assert drawn_bonds(page) == bonds.tolist()
        extensions.append(load / (bonds @ [2, 1]))
        shown = re.search(r"extension ([\d.]+)\.", page.inner_text("#run-state"))[1]
        assert float(shown) == pytest.approx(extensions[-1], abs=0.0051)
        heights.append(-float(page.locator("#run-cluster rect").first.get_attribute("y")))
        page.keyboard.press("ArrowRight")
    assert (np.sign(np.diff(heights)) == np.sign(np.diff(extensions))).all()
    page.keyboard.press("End")
    assert drawn_bonds(page) == [0, 0]
    expect(page.locator("#run-state")).to_contain_text("Detached")


def test_a_run_that_is_cut_short_says_so(page):
    page.fill("#run-load", "0")
    expect(page.locator("#run-summary")).to_contain_text("still holds at time 30")
    page.locator("#run-event").press("End")
    assert sum(drawn_bonds(page)) > 0
    assert set(traces(page, "run-lifetime")[1]["marker"]["symbol"]) == {"triangle-up-open"}


def test_nothing_moves_unasked_under_reduced_motion(page):
    page.fill("#run-load", "6")
    page.clock.run_for(1000)
    assert event(page) == 0
    page.click("#run-play")
    page.clock.run_for(1000)
    assert event(page) > 0


def test_a_new_load_plays_to_the_end(page):
    page.emulate_media(reduced_motion="no-preference")
    visit(page, "chapters/explorer")
    page.fill("#run-load", "20")
    page.clock.run_for(30_000)
    expect(page.locator("#run-state")).to_contain_text("Detached")
    expect(page.locator("#run-play")).to_have_text("Play")


def test_the_keyboard_reaches_every_control(page):
    page.focus("#run-law")
    for keys, control, text in (
        (["ArrowDown"], "#run-summary", "critical force is 4."),
        (["Tab", "ArrowLeft"], "#run-summary", "load of 3,"),
        (["Tab", "Space"], "#run-play", "Pause"),
        (["Space"], "#run-play", "Play"),
        (["Tab", "Enter"], "#run-summary", "Run 2 of"),
        (["Tab", "End"], "#run-state", "Detached"),
    ):
        for key in keys:
            page.keyboard.press(key)
        expect(page.locator(control)).to_contain_text(text)


def test_a_phone_shows_the_load_the_cluster_and_its_bonds_at_once(page):
    page.set_viewport_size(PHONE)
    visit(page, "chapters/explorer")
    load, play = (page.locator(name).bounding_box() for name in ("#run-load", "#run-play"))
    assert play["y"] + play["height"] - load["y"] < PHONE["height"]
    for name in ("#run-cluster", "#run-bonds", "#run-lifetime"):
        assert 280 < page.locator(name).bounding_box()["width"] < PHONE["width"]


def test_a_swipe_on_a_map_scrolls_the_page(browser):
    with browser.new_context(viewport=PHONE, has_touch=True, is_mobile=True) as context:
        page = context.new_page()
        visit(page, "chapters/explorer")
        page.locator("#force-map").evaluate("e => e.scrollIntoView({behavior: 'instant'})")
        box, before = page.locator("#force-map").bounding_box(), page.evaluate("scrollY")
        touch, x, y = context.new_cdp_session(page), box["x"] + 150, box["y"] + 250
        for kind, up in ("Start", 0), *(("Move", up) for up in range(20, 160, 20)):
            points = [{"x": x, "y": y - up}]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        page.wait_for_function(f"scrollY > {before + 50}", timeout=5000)
