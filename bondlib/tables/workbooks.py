"""From a workbook to rows of cells.

python-calamine reads the values. It gives errors and uncomputed formulas as empty cells or zeros,
and does not tell which rows are hidden, so we look those up in the workbook's own XML.
"""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from .layout import WHAT_IS_READ, Sheet

XLSX_OR_ODS, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # the bytes with which they begin
_MOST_UNPACKED_BYTES = 500e6
_MOST_CELLS = 5e7  # of a sheet, with the empty ones up to its last value
_HIDDEN = "are hidden or filtered out, but were read; copy the visible rows to a new sheet"
_UNCLEAR = "were passed over, being blank or only errors such as #N/A; save as xlsx to find out"
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

# What calamine does not tell of a sheet: its hidden lines, and the texts of its errors and
# uncomputed formulas by line and column. Both count from 1.
_Unseen = tuple[set[int], dict[tuple[int, int], str]]


def refuse_large(path: Path, size: float, limit: float, unit: str) -> None:
    if size > limit:
        problem = f"it has {size:.3g} {unit} and the limit is {limit:.3g}"
        raise ValueError(f"{path} is too large: {problem}; save only the part that you need")


def _column(reference: str) -> int:
    """The letters of a reference such as AB7 are a number in base 26, in which A is 1."""
    letters = reference.rstrip("0123456789").encode()
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))


def _scan_sheet(path: Path, xml: bytes, never_computed: bool) -> _Unseen:
    hidden, errors, formulas = set(), {}, {}
    line = height = width = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        space = row.tag.removesuffix("row")
        line, column = int(row.get("r", line + 1)), 0
        if row.get("hidden") in ("1", "true"):
            hidden.add(line)
        for cell in row:
            column = _column(cell.get("r", "")) or column + 1
            if len(cell):  # a cell that is only formatted has nothing in it
                height, width = max(height, line), max(width, column)
            value, formula = cell.findtext(space + "v"), cell.findtext(space + "f")
            if cell.get("t") == "e":
                errors[line, column] = value or "#N/A"
            elif formula is not None and cell.get("t") != "str":  # "str" marks a computed text
                formulas[line, column] = f"={formula}", value
        row.clear()
    refuse_large(path, height * width, _MOST_CELLS, "cells up to the last")
    # XlsxWriter stores 0 as the result of every formula.
    made_up = never_computed and all(value in ("0", "", None) for _, value in formulas.values())
    uncomputed = {place: text for place, (text, value) in formulas.items() if made_up or not value}
    return hidden, errors | uncomputed


def _scan_xlsx(path: Path, archive: zipfile.ZipFile) -> Iterator[tuple[str, _Unseen]]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.attrib["Target"] for link in links}
    # A program that cannot compute formulas asks the next one to do it on loading.
    never_computed = book.find("{*}calcPr[@fullCalcOnLoad]") is not None
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        part = "xl/" + targets[link].removeprefix("/").removeprefix("xl/")
        yield sheet.attrib["name"], _scan_sheet(path, archive.read(part), never_computed)


def _scan_ods(archive: zipfile.ZipFile) -> Iterator[tuple[str, _Unseen]]:
    for table in ElementTree.fromstring(archive.read("content.xml")).iter(_ODS + "table"):
        hidden, texts, line = set[int](), {}, 1
        for row in table.iter(_ODS + "table-row"):
            repeats = int(row.get(_ODS + "number-rows-repeated", 1))
            if row.get(_ODS + "visibility", "visible") != "visible":
                hidden.update(range(line, line + repeats))
            column = 1
            for cell in row:
                if "error" in (cell.get(key) for key in cell.attrib if key.endswith("}value-type")):
                    texts[line, column] = "".join(cell.itertext()).strip() or "#N/A"
                column += int(cell.get(_ODS + "number-columns-repeated", 1))
            line += repeats
        yield table.attrib[_ODS + "name"], (hidden, texts)


def _scan(path: Path, content: bytes) -> dict[str, _Unseen]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        refuse_large(path, size, _MOST_UNPACKED_BYTES, "bytes when unpacked")
        if "xl/workbook.xml" in archive.namelist():
            return dict(_scan_xlsx(path, archive))
        return dict(_scan_ods(archive)) if "content.xml" in archive.namelist() else {}


def workbook_sheets(path: Path, content: bytes, wanted: range, mark: str) -> dict[str, Sheet]:
    """The sheets of an xlsx, xls or ods file by name, as text with this decimal ``mark``."""
    from python_calamine import CalamineError, CalamineWorkbook

    def as_text(cell: object) -> str:
        # The exponent marks a true number, whose decimal mark cannot be one between thousands.
        return f"{cell:.16e}".replace(".", mark) if type(cell) is float else str(cell)

    try:
        scanned = {} if content.startswith(XLS) else _scan(path, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        pages = map(book.get_sheet_by_name, book.sheet_names)
        grids = {page.name: page.to_python(skip_empty_area=False) for page in pages}
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise ValueError(f"{path} cannot be read ({error}); {WHAT_IS_READ}") from None

    sheets = {}
    for name, grid in grids.items():
        hidden, texts = scanned.get(name, (set(), {}))
        rows = {line: list(map(as_text, cells)) for line, cells in enumerate(grid, 1)}
        for (line, column), text in texts.items():
            row = rows.setdefault(line, [])
            row += [""] * (column - len(row))
            row[column - 1] = text
        width = max(map(len, rows.values()), default=0)
        sheet = sheets[name] = Sheet(f"{path}, sheet {name!r}", "")
        for line in filter(wanted.__contains__, sorted(rows)):
            sheet.add(line, rows[line] + [""] * (width - len(rows[line])))
        # An xls file is not scanned, so any of its rows that seem blank may hold errors.
        unscanned = {line for line in rows if line in wanted and content.startswith(XLS)}
        sheet.unseen = {_HIDDEN: hidden & set(sheet.rows), _UNCLEAR: unscanned - set(sheet.rows)}
    return sheets
