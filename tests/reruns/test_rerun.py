"""Each chapter still tells its story with a reader's own numbers."""

import subprocess
import sys

import nbformat
import pytest
import rerun
from stored_outputs import OUTPUTS

WITH_CODE = [
    path.stem for path in sorted(rerun.CHAPTERS.glob("*.md")) if rerun.code_cells(path.stem)
]
RERUNS = [(name, values) for name in WITH_CODE for values in rerun.other_values(name)]
START = "import numpy as np, matplotlib.pyplot as plt\nSITES, FRACTION = 200, 0.3\nLOAD = SITES / 4"


@pytest.mark.parametrize("name", WITH_CODE)
def test_a_chapter_names_other_values(name):
    assert len(rerun.other_values(name)) >= 2, "list them under `rerun` in the first cell"


@pytest.mark.parametrize(("name", "values"), RERUNS)
def test_a_chapter_survives_other_values(name, values, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a chapter may write its example data
    page = rerun.run([cell.source for cell in rerun.code_cells(name)], values)
    assert page.text or page.figures
    assert rerun.faults(page) == []


def malaria(values):
    page = rerun.run([cell.source for cell in rerun.code_cells("malaria")], values)
    return " ".join(page.text.split()), page.figures


def test_the_knob_needs_both_kinds():
    with pytest.raises(ValueError, match="give each some sites"):
        malaria("ICAM_SITES = 0")


def test_the_knob_claims_no_optimum_at_the_edge_of_a_scan():
    assert "no stiffness is best" in malaria("LOAD = 10")[0]


def test_the_knob_is_compared_with_its_better_population():
    values = "CD36_SITES = 6; ICAM_SITES = 24; CD36_ON = 0.3; ICAM_ON = 2; ICAM_STIFFNESS = 0.08"
    labels = [line.get_label() for figure in malaria(values)[1] for line in figure.axes[0].lines]
    assert "ICAM-1 alone" in labels


def test_derived_values_follow_the_new_ones():
    assert rerun.run([START, "LOAD, FRACTION"], "SITES = 40").text == "(10.0, 0.3)\n"
    with pytest.raises(ValueError, match="does not set SIZE"):
        rerun.run([START], "SIZE = 40")


@pytest.mark.parametrize(
    ("cell", "fault"),
    [
        ("print(np.flatnonzero([SITES < 300]))", "empty result"),
        ("np.where(SITES < 300, 1, np.nan)", "empty result"),
        ("print(f'{10.0 ** (SITES / 20):.0f}')", "empty result"),
        ("from IPython.display import Markdown; Markdown(f'{1e306 * LOAD * 2:g}')", "empty result"),
        ("plt.plot(np.arange(SITES, 300)); plt.axhline(0)", "empty"),
        ("plt.imshow(np.full((2, 2), 1 if SITES < 300 else np.nan))", "empty"),
        ("plt.plot([0, LOAD]); plt.ylim(0, 60)", "outside"),
        ("plt.loglog([1, LOAD], [1, 2]); plt.xlim(1, 60)", "outside"),
        ("plt.scatter([1, LOAD], [1, 2]); plt.xlim(0, 60)", "outside"),
        ("plt.bar([0], [LOAD], log=True); plt.ylim(1, 60)", "outside"),
        ("plt.stairs([1, LOAD]); plt.ylim(0, 60)", "outside"),
        ("plt.fill_between([0, 1], [1, LOAD]); plt.ylim(0, 60)", "outside"),
        ("plt.plot([0, 60]); plt.axhline(LOAD); plt.ylim(0, 60)", "outside"),
        ("plt.contourf(np.eye(60)); plt.plot(LOAD, 1, 'o'); plt.xlim(0, 59)", "outside"),
    ],
)
def test_a_spoilt_page_is_caught(cell, fault):
    assert rerun.faults(rerun.run([START, cell])) == []
    (found,) = rerun.faults(rerun.run([START, cell], "SITES = 500"))
    assert fault in found


@pytest.mark.parametrize(
    ("cell", "error"),
    [("range(300)[SITES]", IndexError), ("np.log(300 - SITES)", RuntimeWarning)],
)
def test_an_error_or_a_warning_stops_the_rerun(cell, error):
    rerun.run([START, cell])
    with pytest.raises(error):
        rerun.run([START, cell], "SITES = 500")


def test_nbval_fails_a_library_that_is_one_percent_off(tmp_path):
    """The number stands in computed prose, which nbval might pass over as it does images."""
    notebook, function = nbformat.read(OUTPUTS / "index.ipynb", 4), "optimal_rebinding_ratio"
    notebook.cells[0].source += f"""
true = bl.{function}
bl.{function} = lambda *a, **k: 1.01 * true(*a, **k)"""
    nbformat.write(notebook, tmp_path / "off.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "off.ipynb"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "Cell outputs differ" in result.stdout
    assert f"1 failed, {len(notebook.cells) - 1} passed" in result.stdout
