"""The chapter "From your data" gets from a reader's awkward table to a prediction."""

import re

import numpy as np
import pytest
import rerun
from scipy.integrate import cumulative_trapezoid

import bondlib as bl

COLUMNS = {"force": "force", "lifetime": "lifetime", "error": "error"}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            "2,.20,.02 6,.19,.02 10,.18,.02 15,.17,.02 20,.15,.02",
            r"critical force in pN: 37\.\d \(95% interval 21.*the data end at a force of 20",
        ),
        (
            "2,.3,.1 5,.6,.1 9,.9,.1 13,.5,.1 18,.15,.06",
            r"Catch fit.*critical force in pN: 37.4 \(95% interval 3[\d.]+ to 4",
        ),
        ("0,2,.2 5,1.2,.1 10,.75,.08 20,.27,.03", "Catch was not fitted.*Slip fit.*lifetime in s"),
        (
            "0,2,0 5,1.2,.1 10,.75,.08 20,.27,.03",
            "row 0 .* has an error of 0, and counts as a single event.*lifetime in s",
        ),
    ],
)
def test_the_chapter_goes_on_with_awkward_tables(tmp_path, rows, expected):
    path = tmp_path / "means.csv"
    path.write_text("\n".join(["Force (pN),Lifetime (s),Error (s)", *rows.split()]))
    sources = [cell.source for cell in rerun.code_cells("your-data")]
    if "Catch fit" in expected:  # the costly band is left to the other tables
        sources = sources[: 1 + next(i for i, s in enumerate(sources) if "strength =" in s)]
    page = rerun.run(sources, f"PATH = {str(path)!r}; COLUMNS = {COLUMNS}")
    assert re.search(expected, " ".join(page.text.split()))
    assert page.figures


def test_the_chapter_takes_one_speed_for_each_block(tmp_path):
    rng, tether, speeds = np.random.default_rng(1), bl.Tether(30, 0.4), [100, 10_000]
    grid = np.linspace(0, 150, 3001)
    integral = cumulative_trapezoid(np.exp(grid / 10) / tether(grid), grid, initial=0)
    forces = np.interp(speeds * rng.exponential(size=(500, 2)), integral, grid)
    np.savetxt(path := tmp_path / "pulls.txt", forces)
    sources = [cell.source for cell in rerun.code_cells("your-data")]
    sources = sources[: 1 + next(i for i, s in enumerate(sources) if "fit, slip =" in s)]
    values = f"PATH = {str(path)!r}; COLUMNS = [dict(force=0), dict(force=1)]; SPEED = {speeds}"
    text = rerun.run(sources, f"{values}; TETHER = bl.Tether(30, 0.4)").text
    assert float(re.search(r"off_rate +(\S+)", text)[1]) == pytest.approx(1, rel=0.15)
    assert "CAUTION" not in text
