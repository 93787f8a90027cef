"""Columns of numbers, from a table that is read by what it must be.

Below the names stands one block of rows of one shape, whose cells line up with the names. The
known exceptions are R's row labels, notes at the ends of rows, and columns that end early. Anything
else is reported with its line: in an error, or in a warning if it may well be harmless.
"""

import os
import re
import statistics
from pathlib import Path
from typing import Literal

import numpy as np

from .._checks import Floats
from .._work import warn
from . import summaries
from .layout import NotHere, Sheet, cell_at, find_layout, names_in, places_of, readings
from .text import text_sheet
from .workbooks import XLS, XLSX_OR_ODS, refuse_large, workbook_sheets

_MOST_BYTES = 200e6  # of a file; the cells of a text take about ten times as much memory
_PADDING = re.compile(r"(?i)nan|na|[-\N{EN DASH}\N{EM DASH}]*")
_FLAGS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_TWO_READINGS = re.compile(r"\D?[1-9]\d{0,2}[.,]\d{3}")  # such as 1,250: 1.25 or 1250
_SPLIT = re.compile(r"([^,]*,)?(\d+|\d{2,}[eE].*)")  # such as 2,5 or 2,50e-3: one number, or two
# Units of force, length, time and rate, which must not be taken for a note after a number.
_UNIT_WORD = re.compile(r"([pnµμumk]?(N|m|s|Hz)(/s)?|(?i:\w*se[ck](onds?|unden)?|min(ute.)?)|h)$")
_SAY_MARK = "give decimal=',' or decimal='.'"
_SAY_LINES = "say which lines to read with lines=(first, last)"


def _filled_length(cells: list[str]) -> int:
    """The length without the padding at the end, or the whole length if all is padding."""
    lengths = range(len(cells), 0, -1)
    return next((n for n in lengths if not _PADDING.fullmatch(cells[n - 1])), len(cells))


def _has_data(cells: list[str]) -> bool:
    return any(readings(cell) or cell.lower() in _FLAGS for cell in cells)


def _marks_shown(rows: list[list[str]]) -> str:
    """The decimal marks of those cells that have only one reading, as 31,5 has but not 1,250."""
    cells = {cell for row in rows for cell in row}
    return "".join(m for m in ".," if any(list(readings(c)) == [m] for c in cells if m in c))


class _Block:
    """The rows of data in one sheet, from the first to the sheet's end."""

    def __init__(self, sheet: Sheet, columns: tuple[str | int, ...], decimal: str | None) -> None:
        self.sheet, self.asked, self.marks = sheet, columns, decimal or ".,"
        self.header, self.positions, first = find_layout(sheet, columns)
        self.lines = [line for line in sheet.rows if line >= first]
        self.rows = [sheet.rows[line] for line in self.lines]
        # The block's width is the commonest. In a tie it is the header's, or else the smallest.
        commonest = statistics.multimode(map(len, self.rows))
        self.width = len(self.header) if len(self.header) in commonest else min(commonest)

    def report(self, line: int, what: str, position: int | None = None, sure: bool = True) -> None:
        """Quote a line or one of its cells, in an error if it is surely amiss or else a warning."""
        cells = self.sheet.rows.get(line) or ["#" + self.sheet.comments[line]]
        place, text = f"{self.sheet.where}, line {line}", (self.sheet.separator or ",").join(cells)
        if position is not None:
            name, text = cell_at(self.header, position), cell_at(cells, position)
            place += f", column {name!r}" if name else f", column {position} (counting from 0)"
        if sure:
            raise ValueError(f"{place}: {text!r:.200} {what}")
        warn(f"{place}: {text!r:.200} {what}")

    def column(self, position: int) -> list[str]:
        return [cell_at(row, position) for row in self.rows]

    def shape(self, row: list[str]) -> list[int]:
        """The positions of the numbers, and of any unit that a space parts from a wanted one."""
        after = [i + 1 for i in self.positions if self.sheet.separator == " "]
        return [i for i, c in enumerate(row) if readings(c) or (i in after and _UNIT_WORD.match(c))]

    def check_shapes(self) -> None:
        """A row of another length may add or lack a note, but must otherwise be like the rest."""
        width = self.width
        # Between commas, decimal commas could lengthen every row alike. So trust the header's width
        # there, with one more for R's row labels.
        if self.header and self.sheet.separator == ",":
            width = min(width, len(self.header) + self.sheet.quotes_text)
        usual = self.shape(next((r for r in self.rows if len(r) == width), self.rows[0][:width]))
        for line, row in zip(self.lines, self.rows, strict=True):
            if len(row) != width and self.shape(row) != usual:
                hint = "look for a missing value, a unit, or a stray separator or decimal comma"
                self.report(line, f"has {len(row)} cells in place of {width}; {hint}")

    def line_up_names(self) -> None:
        """If the rows have more cells than there are names, decide which column has no name.

        R and pandas write no name above their row labels. But a person may also leave a last
        column of notes without one, so a choice that could be wrong gets a warning.
        """
        extra, ends = self.width - len(self.header), self.column(self.width - 1)
        # With row labels, a column wanted by name moves right, and one by position stays.
        shifted = [p + isinstance(c, str) for p, c in zip(self.positions, self.asked, strict=True)]
        if extra < 1 or not any(ends) or shifted == self.positions:
            return
        numeric = {i for i in range(self.width) if _has_data(self.column(i))}
        # Row labels show by R's quotes, or else by being distinct words. If those may also be a
        # named column, it takes R's usual separators, a space or a tab, to decide for labels.
        quoted, labels, fits = self.sheet.quotes_text, self.column(0), numeric >= {*self.positions}
        words = all(ends) and 0 not in numeric and len(set(labels)) == len(labels)
        labelled = quoted or (words and (not fits or self.sheet.separator.isspace()))
        problem = (
            "begins rows with more cells than names; add the missing name, or give the columns by "
            f"position: {shifted} if each row begins with its label, or else {self.positions}"
        )
        if labelled and extra == 1 and numeric >= {*shifted}:
            if fits and not quoted:
                self.report(self.lines[0], f"{problem}. Labels were assumed", sure=False)
            self.header, self.positions = ["", *self.header], shifted
        else:
            # The last column passes for notes, unless it holds numbers, the first column may be
            # row numbers, or spaces may have parted a unit from its number.
            no_note = readings(ends[0]) or "".join(labels).isdigit() or self.sheet.separator == " "
            self.report(self.lines[0], problem, sure=extra == 1 and all(ends) and bool(no_note))

    def cells(self) -> list[list[str]]:
        """The wanted columns, without the padding at their ends.

        They must end together, unless a name repeats, which shows blocks that stand side by side.
        """
        columns = list(map(self.column, self.positions))
        ends = [_filled_length(column) for column in columns]
        names = [cell_at(self.header, i) for i in set(self.positions)]
        if not all(names) or len(set(names)) == len(names):
            ends = [max(ends)] * len(ends)
        one_short = ends == [len(self.rows) - 1] and self.header.count(names[0]) < 2
        if one_short and not columns[0][-1]:
            return columns  # one empty cell is a gap, not the end of a shorter column
        return [column[:end] for column, end in zip(columns, ends, strict=True)]

    def numbers(self, position: int, cells: list[str]) -> Floats:
        """One column. Unless the user gave a decimal mark, 1,250 and 1.250 are 1.25 for now."""
        if all(cell.lower() in _FLAGS for cell in cells):
            return np.array([_FLAGS[cell.lower()] for cell in cells])
        # Tidy cells are converted at once, and the others with more care.
        tidy = re.compile(rf"[-+]?\d+([{self.marks}]\d+)?([eE][-+]?\d+)?").fullmatch
        values = np.array([float(c.replace(",", ".")) if tidy(c) else np.nan for c in cells])
        for row in np.flatnonzero(~np.isfinite(values)):
            found = [value for mark, value in readings(cells[row]).items() if mark in self.marks]
            values[row] = min(found, key=abs, default=np.nan)
            if not np.isfinite(values[row]):
                remedy = "recalculate the file" if cells[row][:1] == "=" else "correct or remove it"
                self.report(self.lines[row], f"is not a number; {remedy}", position)
        return values

    def settle_marks(self, columns: list[list[str]], values: tuple[Floats, ...]) -> None:
        """Correct the values of cells such as 1.000, if their mark stands between thousands.

        The wanted columns show the decimal mark, or failing that the others do. It takes a whole
        number in the same column, such as 500, to confirm that a mark groups thousands.
        """
        own = _marks_shown(columns)
        shown = own or _marks_shown(self.rows)
        for position, cells, column in zip(self.positions, columns, values, strict=True):
            whole = any(cell.lstrip("-").isdigit() or cell.count(".") > 1 for cell in cells)
            # If no cell shows the mark it is a point, unless whole numbers leave that in doubt.
            # No number holds ".,", so while both are possible, each cell like 1,250 is in doubt.
            mark = shown or (".," if whole and self.sheet.separator != "," else ".")
            rows = [i for i, c in enumerate(cells) if mark not in c and _TWO_READINGS.fullmatch(c)]
            if whole and len(shown) == 1 and shown not in "".join(cells):
                column[rows] = np.round(1000 * column[rows])
                if rows and not self.sheet.separator:  # a workbook's true numbers show no mark
                    problem = f"is text, and was read as {column[rows[0]]:g}; {_SAY_MARK}"
                    self.report(self.lines[rows[0]], problem, position, sure=False)
            elif rows:
                # A point is most often a decimal one, and other columns may be mere labels. So it
                # is refused only against the wanted columns, or where semicolons hint at commas.
                sure = bool(own) or "," in cells[rows[0]] or (whole and self.sheet.separator == ";")
                problem = f"may mean {column[rows[0]]:g} or {1000 * column[rows[0]]:g}; {_SAY_MARK}"
                self.report(self.lines[rows[0]], problem, position, sure)

    def check_summaries(self, values: tuple[Floats, ...]) -> None:
        """Refuse rows that sum up the others."""
        count, names = max(map(len, values)), [cell_at(self.header, i) for i in self.positions]
        # Rows are set apart by a blank line above them, or by a label of another kind.
        after_blanks = np.flatnonzero(np.diff(self.lines[:count]) > 1) + 1
        apart = set(after_blanks[-1:].tolist())
        for position in sorted(set(range(len(self.rows[count - 1]))) - set(self.positions)):
            labels = self.column(position)[:count]
            row = summaries.labelled_summary(labels, names, position < min(self.positions))
            if row is not None:
                self.report(self.lines[row], f"looks like a summary; {_SAY_LINES}", position)
            apart.add(summaries.odd_label(labels))
        for row in sorted({*apart, *range(count)[-summaries.LAST_ROWS :]}):
            name, sure = summaries.computed_statistic(values, row, set_apart=row in apart)
            if name:
                problem = f"looks like the {name} of the rows above; {_SAY_LINES}"
                self.report(self.lines[row], problem, sure=sure)

    def check_nameless(self) -> None:
        """Without names, the first row may be pandas' column numbers, and 2,5 a single number."""
        rows, numbers = self.rows, list(filter(readings, self.rows[0]))
        # The second form is that of a number in a workbook.
        counted = all(cell in (str(i), f"{i:.16e}") for i, cell in enumerate(numbers))
        if numbers and counted and not self.header:
            # The row 0,1 may be data, unless it goes on with 2, or whole numbers are written 2.0.
            rare = len(rows[0]) > 2 or any(re.fullmatch(r"\d+[.,]0", c) for r in rows for c in r)
            sure = rare and bool(re.fullmatch(r",?0(,\d+)+", ",".join(rows[0])))
            self.report(self.lines[0], f"may be the columns' numbers; {_SAY_LINES}", sure=sure)
        one_column = self.sheet.separator == "," and self.positions == [0] and not self.header
        if one_column and len(self.marks) > 1 and all(_SPLIT.fullmatch(",".join(r)) for r in rows):
            self.report(self.lines[0], f"may be one number or two; {_SAY_MARK}")

    def check_comments(self, strict: bool) -> None:
        """A comment may be neither a row of data nor other names for the rows below it."""
        for line, text in self.sheet.comments.items():
            cells = text.split(self.sheet.separator.strip(" ") or None)
            like_row = text[:1].strip() and all(readings(cell_at(cells, i)) for i in self.positions)
            # In a first column that is not read, #12 may be the label of a row.
            if 0 not in self.positions and (like_row or re.match(r"\d+[\s,;|]+[-.\d]", text)):
                self.report(line, "may be data; put a space after the # or drop the #", sure=strict)
            # A remark may mention a name, but it would hardly be all the names in another order.
            names = names_in(text.rpartition(":")[2], self.width)
            old, new = ([places_of(n, row) for n in self.header] for row in (self.header, names))
            if self.lines[0] < line < self.lines[-1] and any(new) and new != old:
                self.report(line, f"has other names than above; {_SAY_LINES}", sure=all(new))
            # If "# force dwell" stands above three columns, the space after # makes an empty first
            # name. So it does for "# dwell" above 0,25, which may be one number.
            if names and names == self.header and text.startswith(" ") and not names[0]:
                problem = "has a name too few, so the last columns were read; else give positions"
                self.report(line, f"{problem}, or decimal=',' for a single column", sure=False)

    def warn_of_unseen_rows(self) -> None:
        """Tell where the rows differ from what a spreadsheet program shows."""
        above = max((line for line in self.sheet.rows if line < self.lines[0]), default=0)
        for what, unseen in self.sheet.unseen.items():
            if lines := [line for line in unseen if line > above]:
                warn(f"{self.sheet.where}: {len(lines)} row(s), from line {min(lines)} on, {what}")


def read_table(
    path: str | os.PathLike[str],
    *columns: str | int,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    lines: tuple[int, int | None] | None = None,
) -> tuple[Floats, ...]:
    r"""Read columns of numbers from a text table or a workbook, as it was saved.

    Separator, encoding and decimal mark are found from the file. Titles, comments, a row of units
    and blank rows are passed over, and so are R's row labels. Units are not converted. The options
    are needed only when an error or a warning asks for them.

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
        If the table has a second, less likely reading, or rows that were read are hidden.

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
            remedy = "call it like read_table(path, 'force', 'lifetime', 2)"
            raise TypeError(f"column {column!r} is no name and no position from 0; {remedy}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r} is no decimal mark; give '.' or ','")
    if not (lines is None or (isinstance(lines, tuple | list) and len(lines) == 2)):
        raise TypeError(f"lines={lines!r}; give the first and the last line, such as (1, 20)")
    first, last = lines or (1, None)
    wanted = range(first, (last or int(_MOST_BYTES)) + 1)  # no file has more lines than bytes
    file = Path(path).expanduser()
    refuse_large(file, file.stat().st_size, _MOST_BYTES, "bytes")
    content = file.read_bytes()
    if content.startswith((XLSX_OR_ODS, XLS)):
        sheets = workbook_sheets(file, content, wanted, decimal or ".")
    else:
        sheets = {"": text_sheet(file, content, wanted, decimal)}
    if sheet is not None and sheet not in sheets:
        raise ValueError(f"{path} has no sheet {sheet!r}; it has {list(filter(None, sheets))}")

    blocks, failures = {}, []
    for name in sheets if sheet is None else [sheet]:
        try:
            blocks[name] = _Block(sheets[name], columns, decimal)
        except NotHere as failure:
            failures.append(str(failure))
    if len(blocks) != 1:
        several = f"the sheets {list(blocks)} of {path} all have such columns; choose with sheet="
        raise ValueError(several if blocks else ". ".join(failures))
    (block,) = blocks.values()
    block.check_shapes()
    block.line_up_names()
    cells = block.cells()
    values = tuple(map(block.numbers, block.positions, cells))
    if decimal is None:
        block.settle_marks(cells, values)
    if lines is None:  # else the user has said which rows are data
        block.check_summaries(values)
        block.check_nameless()
    block.check_comments(strict=lines is None)
    block.warn_of_unseen_rows()
    return values
