"""The chapter "From your data" gets from a reader's awkward table to a prediction."""

import re

import pytest
import rerun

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
