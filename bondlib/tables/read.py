"""Columns of numbers. From the first row of data on, each row is read or named in an error."""

import collections
import math
import os
import re
import sys
from pathlib import Path
from typing import Literal, NoReturn

import numpy as np

from .._checks import Floats
from .._work import warn
from . import summaries
from .layout import Layout, NotHere, cell_at, find_layout, readings
from .sheet import Sheet, refuse_large
from .text import text_sheet
from .workbooks import XLS, XLSX_OR_ODS, workbook_sheets

_MOST_BYTES = 200e6  # of a file; the cells of a text take about ten times as much memory
_PADDING = re.compile(r"(?i)nan|na|[-\N{EN DASH}\N{EM DASH}]*")
_FLAGS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_SAY_MARK = "give decimal=',' or decimal='.'"
_SAY_LINES = "say which lines to read with lines=(first, last)"


def _filled_length(cells: list[str]) -> int:
    """The length without the padding at the end, or the whole length if all is padding."""
    lengths = range(len(cells), 0, -1)
    return next((n for n in lengths if not _PADDING.fullmatch(cells[n - 1])), len(cells))


class _DataRows:
    """The rows of data in one sheet."""

    def __init__(self, where: str, sheet: Sheet, layout: Layout) -> None:
        self.where, self.sheet = where, sheet
        self.header, self.positions = layout.header, layout.positions
        self.lines, self.rows = sheet.lines[layout.start :], sheet.rows[layout.start :]

    def stop(self, row: int, problem: str, position: int | None = None) -> NoReturn:
        """Raise an error that quotes a row, or one of its cells, and says where that is."""
        place, cells = f"{self.where}, line {self.lines[row]}", self.rows[row]
        text = (self.sheet.separator or ",").join(cells)
        if position is not None:
            name, text = cell_at(self.header, position), cell_at(cells, position)
            place += f", column {name!r}" if name else f", column {position} (counting from 0)"
        raise ValueError(f"{place}: {text!r:.200} {problem}")

    def check_widths(self) -> None:
        """A row of another length may add or lack a note, but its numbers may not have shifted."""
        widths = collections.Counter(map(len, self.rows))
        # The usual width is the commonest. In a tie it is the header's, or else the smallest.
        width = max(widths, key=lambda w: (widths[w], w == len(self.header), -w))
        if self.header and self.sheet.separator == ",":  # decimal commas may lengthen every row
            width = min(width, len(self.header))
        usual = next((row for row in self.rows if len(row) == width), self.rows[0][:width])
        numeric = [i for i, cell in enumerate(usual) if readings(cell)]
        for i, row in enumerate(self.rows):
            if len(row) != width and numeric != [j for j, c in enumerate(row) if readings(c)]:
                hint = "look for a missing value or a stray separator, such as a decimal comma"
                self.stop(i, f"has {len(row)} cells in place of {width}; {hint}")

    def check_names_line_up(self) -> None:
        """R and pandas can write row labels with no name above them, which shifts every name."""
        if all(len(row) == len(self.header) + 1 and row[-1].strip() for row in self.rows):
            labels = [row[0].strip() for row in self.rows]
            if readings(self.rows[0][-1]) or all(map(str.isdigit, labels)):
                shifted = [position + 1 for position in self.positions]
                self.stop(
                    0,
                    "has one cell more than there are names; give the columns by position: "
                    f"{shifted} if each row begins with its label, or else {self.positions}",
                )

    def cells(self) -> list[list[str]]:
        """The wanted columns, without the padding at their ends.

        They must end together, unless a name repeats, which shows blocks that stand side by side.
        """
        columns = [[cell_at(row, i) for row in self.rows] for i in self.positions]
        ends = [_filled_length(column) for column in columns]
        names = [cell_at(self.header, i) for i in set(self.positions)]
        side_by_side = all(names) and len(set(names)) < len(names)
        if not side_by_side:
            ends = [max(ends)] * len(ends)
        one_short = ends == [len(self.rows) - 1] and self.header.count(names[0]) < 2
        if one_short and not columns[0][-1]:
            ends = [len(self.rows)]  # one empty cell is a gap, not the end of a shorter column
        return [column[:end] for column, end in zip(columns, ends, strict=True)]

    def _decimal_marks(self, columns: list[list[str]]) -> str:
        """The decimal mark that the cells show, or both marks if they leave it open."""
        text = "\n".join(map("\n".join, columns))
        # A mark is surely the decimal one after a lone 0, or before other than three digits.
        sure = [m for m in ".," if re.search(rf"[{m}](?!\d{{3}}(?![\deE]))|\b0[{m}]", text)]
        # Beside semicolons, 500 and 1.000 in one column may both be whole numbers.
        mixed = any(len({"." in cell for cell in column}) > 1 for column in columns)
        return "".join(sure) or (".," if mixed and self.sheet.separator == ";" else ".")

    def numbers(self, decimal: str | None) -> tuple[Floats, ...]:
        """The wanted columns. Tidy cells are converted at once, and the others with more care."""
        columns = self.cells()
        for i, cells in enumerate(columns):
            if all(cell.lower() in _FLAGS for cell in cells):
                columns[i] = [_FLAGS[cell.lower()] for cell in cells]
        mark = decimal or self._decimal_marks(columns)
        tidy = re.compile(rf"[-+]?\d+([{mark}]\d+)?([eE][-+]?\d+)?" if len(mark) == 1 else r"\d+")
        result, doubts = [], []
        for position, cells in zip(self.positions, columns, strict=True):
            values = [float(c.replace(",", ".")) if tidy.fullmatch(c) else math.nan for c in cells]
            for row in np.flatnonzero(~np.isfinite(values)).tolist():
                found = {m: v for m, v in readings(cells[row]).items() if decimal in (None, m)}
                if cells[row].startswith("="):
                    remedy = "have a spreadsheet program recalculate and save the file"
                    self.stop(row, f"is not a number but a formula; {remedy}", position)
                if not found or not all(map(math.isfinite, found.values())):
                    self.stop(row, "is not a number; correct the cell, or remove the row", position)
                low, high = min(found.values()), max(found.values())
                if low != high and mark not in cells[row]:
                    doubts.append((row, f"may mean {low:g} or {high:g}; {_SAY_MARK}", position))
                values[row] = found.get(mark, low)
            result.append(np.array(values))
        if doubts:  # a cell that is no number at all is named first
            self.stop(*doubts[0])
        return tuple(result)

    def check_summaries(self, values: tuple[Floats, ...]) -> None:
        """Refuse rows that sum up the others."""
        count, names = max(map(len, values)), [cell_at(self.header, i) for i in self.positions]
        # Rows are set apart by a blank line above them, or by a label of another kind.
        after_blanks = np.flatnonzero(np.diff(self.lines[:count]) > 1) + 1
        apart = set(after_blanks[-1:].tolist())
        for position in sorted(set(range(len(self.rows[count - 1]))) - set(self.positions)):
            labels = [cell_at(row, position) for row in self.rows[:count]]
            row = summaries.labelled_summary(labels, names, position < min(self.positions))
            if row is not None:
                self.stop(row, f"looks like a summary, not data; {_SAY_LINES}", position)
            apart.add(summaries.odd_label(labels) or 0)
        for row in sorted({*apart, count - 1}):
            if name := summaries.computed_statistic(values, row, set_apart=row in apart):
                self.stop(row, f"is the {name} of the rows above; {_SAY_LINES}")

    def check_doubtful_rows(self, decimal: str | None) -> None:
        """Refuse rows of numbers that may be no data, and comments that may be."""
        rows = self.rows
        counted = [str(i) for i in range(len(rows[0]))]
        if not self.header and len(counted) > 2 and rows[0] in (counted, ["", *counted[:-1]]):
            self.stop(0, f"may be the columns' numbers, as pandas writes them; {_SAY_LINES}")
        one_column = self.sheet.separator == "," and self.positions == [0] and not self.header
        if one_column and not decimal and all(len(r) < 3 and r[-1].isdigit() for r in rows):
            self.stop(0, f"may be one number or two; {_SAY_MARK}")
        for line, text in self.sheet.comments.items():
            cells = text.split(self.sheet.separator.strip(" ") or None)
            like_data = text[:1].strip() and all(
                readings(cell_at(cells, i)) for i in self.positions
            )
            if 0 not in self.positions and (like_data or re.match(r"\d+[\s,;|]+[-.\d]", text)):
                raise ValueError(
                    f"{self.where}, line {line}: {'#' + text!r:.200} may be a comment or a "
                    "labelled row; put a space after the #, or remove the #"
                )

    def warn_of_unseen_rows(self, count: int) -> None:
        """Tell where the first ``count`` rows differ from what a spreadsheet program shows."""
        if hidden := self.sheet.hidden.intersection(self.lines[:count]):
            warn(
                f"{self.where}: {len(hidden)} of the {count} rows that were read are hidden or "
                f"filtered out, from line {min(hidden)} on; to leave them out, copy the visible "
                "rows to a new sheet"
            )
        above = max((line for line in self.sheet.lines if line < self.lines[0]), default=0)
        if unclear := [line for line in self.sheet.unclear if line > above]:
            warn(
                f"{self.where}: {len(unclear)} row(s) were passed over, from line {min(unclear)} "
                "on. They are blank or hold only errors such as #N/A; save as xlsx to find out"
            )


def _sheets_of(path: Path, lines: range, decimal: str | None) -> dict[str, Sheet]:
    """The sheets of a workbook by name, or the one table of a text file."""
    refuse_large(path, path.stat().st_size, _MOST_BYTES, "bytes")
    content = path.read_bytes()
    if content.startswith((XLSX_OR_ODS, XLS)):
        return workbook_sheets(path, content, lines, decimal)
    return {"": text_sheet(path, content, lines, decimal)}


def read_table(
    path: str | os.PathLike[str],
    *columns: str | int,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    lines: tuple[int, int | None] | None = None,
) -> tuple[Floats, ...]:
    r"""Read columns of numbers from a text table or a workbook, as it was saved.

    Separator, encoding and decimal mark are found from the file. Titles, comments, a row of units
    and blank rows are passed over. Units are not converted. The options are needed only when an
    error asks for them.

    Parameters
    ----------
    path
        A text file of up to 200 MB, or a workbook (xlsx, xls or ods).
    *columns
        Names, in any case and with or without a unit in brackets; or positions, counting from 0.
        In a workbook, column A is position 0.
    sheet
        The sheet's name, if several have such columns.
    decimal
        The decimal mark, if a number such as ``1,250`` leaves it open.
    lines
        The first and last line to read, names included, counting from 1. None is the file's end.

    Returns
    -------
    tuple of arrays
        One for each column: ``force, time = read_table("clamp.csv", "force", "dwell")``.

    Raises
    ------
    ValueError
        With the file's line, the column and the text, if a cell is no number or a row is in doubt.

    Warns
    -----
    RuntimeWarning
        If rows that were read are hidden in the workbook.

    Examples
    --------
    >>> with open("example.csv", "x") as file:
    ...     print("Force (pN);Dwell (s)", "5;0,8", "12;2,5", sep="\n", file=file)
    >>> bl.read_table("example.csv", "force", "dwell")
    (array([ 5., 12.]), array([0.8, 2.5]))
    """
    for column in columns or [""]:
        position = isinstance(column, int | np.integer) and column is not True and column >= 0
        if not (position or (isinstance(column, str) and column.strip())):
            raise TypeError(
                f"column {column!r} is no name and no position from 0; "
                "call it like read_table(path, 'force', 'lifetime', 2)"
            )
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r} is no decimal mark; give '.' or ','")
    if not (lines is None or (isinstance(lines, tuple | list) and len(lines) == 2)):
        raise TypeError(f"lines={lines!r}; give the first and the last line, such as (1, 20)")
    first, last = lines or (1, None)
    sheets = _sheets_of(
        Path(path).expanduser(), range(first, last + 1 if last else sys.maxsize), decimal
    )
    if sheet is not None and sheet not in sheets:
        raise ValueError(
            f"{path} has no sheet {sheet!r}; its sheets are {list(filter(None, sheets))}"
        )

    tables, failures = {}, []
    for name in sheets if sheet is None else [sheet]:
        where = f"{path}, sheet {name!r}" if name else str(path)
        try:
            tables[name] = _DataRows(where, sheets[name], find_layout(where, sheets[name], columns))
        except NotHere as failure:
            failures.append(str(failure))
    if len(tables) != 1:
        several = f"the sheets {list(tables)} of {path} all have such columns; choose with sheet="
        raise ValueError(several if tables else ". ".join(failures))
    (table,) = tables.values()
    table.check_widths()
    if any(isinstance(column, str) for column in columns):
        table.check_names_line_up()
    values = table.numbers(decimal)
    if lines is None:  # else the user has said which rows are data
        table.check_summaries(values)
        table.check_doubtful_rows(decimal)
    table.warn_of_unseen_rows(max(map(len, values)))
    return values
