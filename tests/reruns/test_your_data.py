"""The chapter "From your data" gets from a reader's awkward table to a prediction."""

import re

import numpy as np
import pytest
import rerun
from scipy.integrate import cumulative_trapezoid

import bondlib as bl

MEANS = {"force": "force", "lifetime": "lifetime", "error": "error"}
SOURCES = [cell.source for cell in rerun.code_cells("your-data")]
BAND = next(source for source in SOURCES if "def log_lifetimes" in source)  # slow to compute


def text_of(values, sources=SOURCES):
    page = rerun.run(sources, values)
    assert page.figures
    return " ".join(page.text.split())


def quick(values):
    return text_of(values, [source for source in SOURCES if source != BAND])


def means_file(folder, rows):
    path = folder / "means.csv"
    path.write_text("\n".join(["Force (pN),Lifetime (s),Error (s)", *rows.split()]))
    return f"PATH = {str(path)!r}; COLUMNS = {MEANS}"


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            "2,.20,.02 6,.19,.02 10,.18,.02 15,.17,.02 20,.15,.02",
            r"critical force in pN: 37\.\d \(95% interval 21.*the data end at a force of 20",
        ),
        ("0,2,.2 5,1.2,.1 10,.75,.08 20,.27,.03", "Catch was not fitted.*Slip fit.*lifetime in s"),
    ],
)
def test_the_chapter_goes_on_with_awkward_tables(tmp_path, rows, expected):
    assert re.search(expected, text_of(means_file(tmp_path, rows)))


def test_five_means_give_a_catch_bond(tmp_path):
    text = quick(means_file(tmp_path, "2,.3,.1 5,.6,.1 9,.9,.1 13,.5,.1 18,.15,.06"))
    assert re.search(r"Catch fit.*critical force in pN: 37.4 \(95% interval 3[\d.]+ to 4", text)


def test_a_warning_about_the_table_reaches_the_reader(tmp_path):
    with pytest.raises(RuntimeWarning, match=r"row 0 .* has an error of 0"):
        quick(means_file(tmp_path, "0,2,0 5,1.2,.1 10,.75,.08 20,.27,.03"))


def test_the_chapter_takes_rupture_forces_of_either_sign(tmp_path):
    rng, rates = np.random.default_rng(1), np.repeat([0, 50, 5000], [5, 500, 500])
    forces = 10 * np.log1p(rng.exponential(size=rates.size) * rates / 10)
    np.savetxt(path := tmp_path / "pulls.txt", np.c_[-forces, rates])
    values = f"PATH = {str(path)!r}; COLUMNS = dict(force=0, loading_rate=1)"
    with pytest.raises(ValueError, match="check DIRECTION"):
        quick(values)
    text = quick(f"{values}; DIRECTION = -1")
    assert "left out 5" in text
    assert float(re.search(r"off_rate (\S+)", text)[1]) == pytest.approx(1, rel=0.15)


def test_the_chapter_takes_one_speed_for_each_block(tmp_path):
    rng, tether, speeds = np.random.default_rng(1), bl.Tether(30, 0.4), [100, 10_000]
    grid = np.linspace(0, 150, 3001)
    integral = cumulative_trapezoid(np.exp(grid / 10) / tether(grid), grid, initial=0)
    forces = np.interp(speeds * rng.exponential(size=(500, 2)), integral, grid)
    np.savetxt(path := tmp_path / "pulls.txt", forces)
    values = f"PATH = {str(path)!r}; COLUMNS = [dict(force=0), dict(force=1)]; SPEED = {speeds}"
    text = quick(f"{values}; TETHER = bl.Tether(30, 0.4)")
    assert float(re.search(r"off_rate (\S+)", text)[1]) == pytest.approx(1, rel=0.15)
    assert "Caution" not in text.partition("critical force in")[0]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"force": 0, "dwell": 1}, "one of .*'time'"),
        ({"force": 0}, "one of .*'time'"),
        ({"force": 0, "speed": 1}, "the simulated file has only"),
    ],
)
def test_wrong_columns_are_named(columns, cause):
    with pytest.raises(ValueError, match=cause):
        quick(f"COLUMNS = {columns}")


def test_a_right_model_of_a_large_cluster_is_not_rejected():
    assert "does not fit" not in quick("SITES = 100; LOAD = 1000")


def test_a_wrong_model_of_the_cluster_is_rejected():
    cluster = bl.Cluster([bl.Population(8, 1, bl.Slip(0.5, 60))])  # not the bond of the data
    rows = [(F, float(T := bl.lifetime(cluster, F)), float(T / 30)) for F in (60, 100, 140)]
    assert "the model does not fit" in quick(f"CLUSTER_DATA = {rows}")
