"""What every kind of file becomes: rows of text cells."""

from dataclasses import dataclass, field
from pathlib import Path

WHAT_IS_READ = "the reader takes text tables, such as CSV, and xlsx, xls or ods workbooks"


@dataclass
class Sheet:
    """Rows that are not blank, each with its line in the file. Comments are kept apart."""

    separator: str  # a space for any white space, and "" in a workbook
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)
    hidden: set[int] = field(default_factory=set)  # lines that a spreadsheet program does not show
    unclear: set[int] = field(default_factory=set)  # lines of an xls file: blank, or only errors

    def add(self, line: int, row: list[str]) -> None:
        if "".join(row).strip():
            self.lines.append(line)
            self.rows.append(row)


def refuse_large(path: Path, size: float, limit: float, unit: str) -> None:
    if size > limit:
        raise ValueError(
            f"{path} is too large: it has {size:.3g} {unit} and the limit is {limit:.3g}; "
            "save only the rows and columns that you need"
        )
