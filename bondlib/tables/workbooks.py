"""From a workbook to rows of cells.

python-calamine reads the values. It gives errors and uncomputed formulas as empty cells or zeros,
and does not tell which rows are hidden, so we look those up in the workbook's own XML.
"""

import io
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from .sheet import WHAT_IS_READ, Sheet, refuse_large

XLSX_OR_ODS, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # the bytes with which they begin
_MOST_UNPACKED_BYTES = 500e6
_MOST_CELLS = 5e7  # of a sheet, with the empty ones up to its last value
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class _Unseen:
    """What calamine does not tell of one sheet. Lines and columns count from 1."""

    hidden: set[int] = field(default_factory=set)
    texts: dict[tuple[int, int], str] = field(default_factory=dict)  # of errors and formulas


def _column(reference: str) -> int:
    """The letters of a reference such as AB7 are a number in base 26, in which A is 1."""
    letters = reference.rstrip("0123456789").encode()
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))


def _scan_sheet(path: Path, xml: bytes, never_computed: bool) -> _Unseen:
    unseen, formulas, results = _Unseen(), {}, set()
    line = height = width = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        space = row.tag.removesuffix("row")
        line, column = int(row.get("r", line + 1)), 0
        if row.get("hidden") in ("1", "true"):
            unseen.hidden.add(line)
        for cell in row:
            column = _column(cell.get("r", "")) or column + 1
            if len(cell):  # a cell that is only formatted has nothing in it
                height, width = max(height, line), max(width, column)
            value, formula = cell.findtext(space + "v"), cell.findtext(space + "f")
            if cell.get("t") == "e":
                unseen.texts[line, column] = value or "#N/A"
            elif formula is not None and cell.get("t") != "str":  # "str" marks a computed text
                formulas[line, column] = f"={formula}"
                results.add(value)
                if not value:
                    unseen.texts[line, column] = f"={formula}"
        row.clear()
    refuse_large(path, height * width, _MOST_CELLS, "cells up to the last")
    if never_computed and results <= {"0", "", None}:  # XlsxWriter stores 0 for every formula
        unseen.texts |= formulas
    return unseen


def _scan_xlsx(path: Path, archive: zipfile.ZipFile) -> dict[str, _Unseen]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.attrib["Target"] for link in links}
    # A program that cannot compute formulas asks the next one to do it on loading.
    never_computed = book.find("{*}calcPr[@fullCalcOnLoad]") is not None
    result = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        part = "xl/" + targets[link].removeprefix("/").removeprefix("xl/")
        result[sheet.attrib["name"]] = _scan_sheet(path, archive.read(part), never_computed)
    return result


def _scan_ods(archive: zipfile.ZipFile) -> dict[str, _Unseen]:
    result = {}
    for table in ElementTree.fromstring(archive.read("content.xml")).iter(_ODS + "table"):
        unseen, line = _Unseen(), 1
        for row in table.iter(_ODS + "table-row"):
            repeats = int(row.get(_ODS + "number-rows-repeated", 1))
            if row.get(_ODS + "visibility", "visible") != "visible":
                unseen.hidden.update(range(line, line + repeats))
            column = 1
            for cell in row:
                if any(
                    key.endswith("}value-type") and kind == "error" for key, kind in cell.items()
                ):
                    unseen.texts[line, column] = "".join(cell.itertext()).strip() or "#N/A"
                column += int(cell.get(_ODS + "number-columns-repeated", 1))
            line += repeats
        result[table.attrib[_ODS + "name"]] = unseen
    return result


def _scan(path: Path, content: bytes) -> dict[str, _Unseen]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        refuse_large(path, size, _MOST_UNPACKED_BYTES, "bytes when unpacked")
        if "xl/workbook.xml" in archive.namelist():
            return _scan_xlsx(path, archive)
        return _scan_ods(archive) if "content.xml" in archive.namelist() else {}


def workbook_sheets(
    path: Path, content: bytes, wanted: range, decimal: str | None
) -> dict[str, Sheet]:
    """The sheets of an xlsx, xls or ods file by name, with each cell as text."""
    from python_calamine import CalamineError, CalamineWorkbook

    def as_text(cell: object) -> str:
        # The exponent marks a true number, whose decimal mark cannot be one between thousands.
        return f"{cell:.16e}".replace(".", decimal or ".") if type(cell) is float else str(cell)

    try:
        scanned = {} if content.startswith(XLS) else _scan(path, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise ValueError(f"{path} cannot be read ({error}); {WHAT_IS_READ}") from None

    sheets = {}
    for name, grid in grids.items():
        unseen = scanned.get(name, _Unseen())
        rows = {line: list(map(as_text, cells)) for line, cells in enumerate(grid, 1)}
        for (line, column), text in unseen.texts.items():
            row = rows.setdefault(line, [])
            row += [""] * (column - len(row))
            row[column - 1] = text
        width = max(map(len, rows.values()), default=0)
        sheet = sheets[name] = Sheet("", hidden=unseen.hidden)
        for line in filter(wanted.__contains__, sorted(rows)):
            sheet.add(line, rows[line] + [""] * (width - len(rows[line])))
        if content.startswith(XLS):
            sheet.unclear = set(filter(wanted.__contains__, rows)) - set(sheet.lines)
    return sheets
