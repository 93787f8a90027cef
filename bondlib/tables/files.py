"""From a file on disk to rows of text cells, whatever program wrote it."""

import codecs
import collections
import csv
import io
import itertools
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

_MOST_BYTES = 200e6  # of text; the cells take about ten times as much memory
_MOST_WORKBOOK_BYTES = 500e6  # unpacked
_MOST_CELLS = 5e7  # of a sheet, with the empty ones up to its last
_SAMPLE = 200  # about so many lines, from the whole file, vote on the separator

_PLAIN_NUMBER = re.compile(
    r'\s*"?\s*[-+\N{MINUS SIGN}]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*"?\s*'
)
# A spreadsheet's errors, such as #N/A and #DIV/0!, also begin with # but are data.
_COMMENT = re.compile(r"\s*(#(?![^\sa-z]+[!?]|\w/\w\b|NV\b|#+[,;\t])#*|%|//|```)")
_ONE_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*")  # such as 1,5: one number, or two


class Sheet(NamedTuple):
    """Rows that are not blank, each with its line in the file. Comments are kept apart."""

    lines: list[int]
    rows: list[list[str]]
    comments: dict[int, str]
    separator: str  # a space for any white space, and "" in a workbook


def sheets_of(path: Path, lines: range, decimal: str | None) -> dict[str, Sheet]:
    """The sheets of a workbook by name, or the one table of a text file."""
    _refuse_large(path, path.stat().st_size, _MOST_BYTES, "bytes")
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # a zip archive, or an old xls
        return _workbook_sheets(path, content, lines)
    return {"": _text_sheet(path, _decode(content), lines, decimal)}


def _refuse_large(path: Path, size: float, limit: float, unit: str) -> None:
    if size > limit:
        raise ValueError(
            f"{path} is too large: it has {size:.3g} {unit} and the limit is {limit:.3g}; "
            "save only the rows and columns that you need"
        )


def _decode(content: bytes) -> str:
    """The text of a file in any encoding.

    Digits and separators are the same in every legacy code page, so one of those serves for all.
    """
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    # UTF-16 without a mark at its start shows by the zeros in every other byte.
    for encoding, high_bytes in ("utf-16-le", content[1:400:2]), ("utf-16-be", content[:400:2]):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return content.decode(encoding, "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def _separator(lines: list[str]) -> str:
    """The separator that splits these lines into the most numbers.

    Each line votes for the first separator that gives it any. A comma may be a decimal mark, so it
    is tried last.
    """
    votes = collections.Counter({" ": 0})
    for line in lines:
        words = line.split()
        numbers = [word for word in words if _PLAIN_NUMBER.fullmatch(word) and word[-1] != ","]
        commas = [word for word in words if "," in word]
        spaced = not commas or (len(numbers) > 1 and set(commas) <= set(numbers))
        marks = [mark for mark in ";|\t" if mark in line and ",\t" not in line]
        for mark in [*marks, " " if spaced else ","]:
            cells = words if mark == " " else line.split(mark)
            if count := sum(bool(_PLAIN_NUMBER.fullmatch(cell)) for cell in cells):
                votes[mark] += count
                break
    return votes.most_common(1)[0][0]


def _text_sheet(path: Path, text: str, wanted: range, decimal: str | None) -> Sheet:
    """Split a text into cells. Lines that are left out become blank, so all keep their numbers."""
    lines, comments = text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), {}
    for i, line in enumerate(lines):
        if i + 1 not in wanted:
            lines[i] = ""
        elif mark := _COMMENT.match(line):
            comments[i + 1], lines[i] = line[mark.end() :], ""
        elif " # " in line and '"' not in line:
            lines[i] = line.partition(" # ")[0]
    filled = [line for line in lines if line.strip(" \t,;|")]
    separator = _separator(filled[:: -1 - len(filled) // _SAMPLE])
    # Lines like 1,5 are a single column with decimal commas if the line above them has one name.
    above = next(itertools.filterfalse(_ONE_COMMA.fullmatch, reversed(filled)), None)
    if separator == "," and (decimal == "," if above is None else "," not in above):
        separator = ";" if _ONE_COMMA.fullmatch(filled[-1]) else ","
    if separator == " ":
        lines = [line.expandtabs(1).strip() for line in lines]

    sheet, first = Sheet([], [], comments, separator), 1
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            # A quoted note may go on over lines, but not over rows of numbers.
            for cell in row if reader.line_num > first else ():
                for inside in cell.split("\n")[1:]:
                    if any(map(_PLAIN_NUMBER.fullmatch, inside.split(separator))):
                        raise csv.Error("it takes in the rows below")
            if "".join(row).strip():
                sheet.lines.append(first)
                sheet.rows.append(row)
            first = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {first}: {lines[first - 1]!r:.200} has an open quote, or is no text "
            f"({error}); close the quote, or save the table as CSV or xlsx"
        ) from None
    return sheet


def _show_errors(path: Path, content: bytes) -> bytes:
    """Turn an xlsx file's errors and uncomputed formulas into text; the reader would blank them."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        size = sum(entry.file_size for entry in old.infolist())
        _refuse_large(path, size, _MOST_WORKBOOK_BYTES, "bytes when unpacked")
        for name in old.namelist():
            part = old.read(name)
            if name.startswith("xl/worksheets/"):
                if end := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)', part[:4096]):
                    # The last column's letters are a number in base 26, in which A is 1.
                    width = sum((c - 64) * 26**i for i, c in enumerate(reversed(end[1])))
                    _refuse_large(path, width * int(end[2]), _MOST_CELLS, "cells up to the last")
                part = part.replace(b' t="e"', b' t="str"')
                part = re.sub(rb"><f>([^<]*)</f><v ?(?:/|></v)>", rb' t="str"><v>=\1</v>', part)
            new.writestr(name, part)
    return result.getvalue()


def _workbook_sheets(path: Path, content: bytes, wanted: range) -> dict[str, Sheet]:
    """The sheets of an xlsx, xls or ods file, with each cell as text."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        content = _show_errors(path, content) if content.startswith(b"PK") else content
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} cannot be read ({error}); save it again as xlsx or CSV") from None
    sheets = {name: Sheet([], [], {}, "") for name in grids}
    for name, grid in grids.items():
        for line, cells in enumerate(grid, 1):
            # The exponent marks a true number, whose point cannot be one between thousands.
            row = [f"{cell:.16e}" if type(cell) is float else str(cell) for cell in cells]
            if line in wanted and "".join(row).strip():
                sheets[name].lines.append(line)
                sheets[name].rows.append(row)
    return sheets
