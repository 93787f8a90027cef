"""What every kind of file becomes: rows of text cells."""

from dataclasses import dataclass, field
from pathlib import Path

WHAT_IS_READ = "the reader takes text tables, such as CSV, and xlsx, xls or ods workbooks"


@dataclass
class Sheet:
    """Rows that are not blank, and comments, each under the number of its line in the file."""

    where: str  # names the file and the sheet in errors
    separator: str  # a space for any white space, and "" in a workbook
    rows: dict[int, list[str]] = field(default_factory=dict)
    comments: dict[int, str] = field(default_factory=dict)
    quotes_text: bool = False  # whether words are quoted and numbers are not, as R writes them
    # By what is the matter with them, the lines that a spreadsheet program shows otherwise.
    unseen: dict[str, set[int]] = field(default_factory=dict)

    def add(self, line: int, row: list[str]) -> None:
        if "".join(row).strip():
            self.rows[line] = row


def refuse_large(path: Path, size: float, limit: float, unit: str) -> None:
    if size > limit:
        problem = f"it has {size:.3g} {unit} and the limit is {limit:.3g}"
        raise ValueError(f"{path} is too large: {problem}; save only the part that you need")
