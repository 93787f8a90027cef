"""The sheet of cells that every file becomes: where its names and data lie, and their numbers.

Whatever stands above the first row of data is passed over: titles, names and units.
"""

import re
import statistics
import unicodedata
from dataclasses import dataclass, field

WHAT_IS_READ = "the reader takes text tables, such as CSV, and xlsx, xls or ods workbooks"
_TOP = 1000  # rows within which the names and the first data must lie
# A number with a decimal point. A comma, a space or an apostrophe may group its thousands.
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?)")
_SWAP_MARKS = str.maketrans(".,", ",.")
# Cells that stand for a value although they are no number. "1/s" and "s^-1" are units.
_VALUE = re.compile(
    r"(?i)([-+\u2212~<>≈\s]|(about|approx|around|ca|circa|over|under|above|below)\.?)*"
    r"(?!1\s*/)[.,]?\d|(n/?a|nan|-?inf|null|none|\?+)$|#\S|="
)
_UNIT = re.compile(r"\s*([(\[{].*[)\]}]|\s/\s*\S+)$")  # such as "(pN)" or "/ s" after a name
# What may separate the names in a comment, the likeliest first. The last leaves the line whole.
_BETWEEN_NAMES = ("\t", ";", ",", r'"\s+"', r"\s\s+", r"\s+(?![(\[])", "\n")

_Line = tuple[int, list[str]]  # its number in the file, and its cells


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


class NotHere(ValueError):
    """This sheet has no such table, though another may."""


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip()
    forms = {".": text, ",": text.translate(_SWAP_MARKS)}
    return {m: float(re.sub("[, ']", "", f)) for m, f in forms.items() if _NUMBER.fullmatch(f)}


def cell_at(row: list[str], position: int) -> str:
    """The cell, which is empty if the row ends before it."""
    return row[position].strip() if position < len(row) else ""


def _words(row: list[str]) -> int:
    """How many cells have a letter that is no exponent's."""
    return sum(bool(re.search(r"[^\W\d_eE]", cell)) for cell in row)


def _holds_value(row: list[str], positions: list[int]) -> bool:
    """Whether the row has a number anywhere, or something in place of one in a wanted column."""
    return any(map(readings, row)) or any(_VALUE.match(cell_at(row, i)) for i in positions)


def _plain_name(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def places_of(name: str, header: list[str]) -> list[int]:
    """Positions with that name. A unit in brackets counts only if both sides give one."""
    wanted, *names = map(_plain_name, [name, *header])
    bare = _UNIT.sub("", wanted)
    exact = [i for i, n in enumerate(names) if n == wanted]
    return exact or [i for i, n in enumerate(names) if n == bare or _UNIT.sub("", n) == wanted]


def names_in(text: str, width: int) -> list[str]:
    """A line of text as ``width`` names, or else as none. ``savetxt`` allows any separator."""
    splits = [re.split(mark, t) for mark in _BETWEEN_NAMES for t in (text.strip(), text)]
    names = next((cells for cells in splits if len(cells) == width), [])
    return [name.strip('" ') for name in names]


def _lines_with_names(sheet: Sheet, top: list[_Line], names: list[str]) -> list[_Line]:
    """The lines that have all these names, in a row or in a comment."""
    # The usual width of the rows with numbers. Going backwards gives a tie to the later rows.
    width = statistics.mode([len(row) for _, row in top[::-1] if any(map(readings, row))] or [0])
    texts = list(sheet.comments.items())[:_TOP]
    heads = [(line, row) for line, row in top if not all(map(readings, row))]
    if sheet.separator == " ":  # one name may fall into several cells, and R's labels have none
        texts += [(line, " ".join(row)) for line, row in heads if len(row) != width]
        heads = [(line, row) for line, row in heads if len(row) in (width, width - 1)]
    # The names may follow a key, as in: columns: "force" "dwell"
    texts += [(line, text.partition(":")[2]) for line, text in texts if ":" in text]
    heads = sorted(heads + [(line, names_in(text, width)) for line, text in texts])
    if found := [(line, row) for line, row in heads if all(places_of(n, row) for n in names)]:
        return found
    # Quote the line of words that comes closest.
    words = [row for _, row in heads[::-1] if not any(map(readings, row))] or [[]]
    row = max(words, key=lambda r: (sum(bool(places_of(n, r)) for n in names), len(r)))
    missing = next(name for name in names if not places_of(name, row))
    listed = ", ".join(f"{i}: {n.strip()[:40]!r}" for i, n in enumerate(row) if n.strip())
    problem = f"no column {missing!r}, but {listed or 'no names above rows of numbers'}"
    raise NotHere(f"{sheet.where} has {problem}; give a column's name, or its position from 0")


def _lines_of_words(sheet: Sheet, top: list[_Line], positions: list[int]) -> list[_Line]:
    """The lines below which data may begin, with their cells if those can be names."""
    for position in positions:
        if not any(readings(cell_at(row, position)) for _, row in top):
            raise NotHere(f"{sheet.where} has no numbers in column {position} (counting from 0)")
    # Between spaces, a title such as "Run 3 of May" falls into cells, of which one is a number.
    # It shows by beginning with a word where rows begin with a number, and by far more words.
    titles_split = sheet.separator == " " and readings(top[-1][1][0])
    usual = statistics.mode([_words(row) for _, row in top[::-1] if readings(row[0])] or [0])
    found: list[_Line] = [(0, [])]  # the data may also begin at once
    for line, row in top:
        if _words(row) and not _holds_value(row, positions):
            named = len(row) > 1 and all(cell_at(row, position) for position in positions)
            found.append((line, row if named else []))
        elif titles_split and _words(row) > usual + 1 and not _VALUE.match(row[0]):
            found.append((line, []))
    return found


def find_layout(sheet: Sheet, columns: tuple[str | int, ...]) -> tuple[list[str], list[int], int]:
    """The names, if any; the positions of the wanted columns; and the first line of data."""
    top = list(sheet.rows.items())[:_TOP]
    if names := [column for column in columns if isinstance(column, str)]:
        heads = _lines_with_names(sheet, top, names)
    else:
        heads = _lines_of_words(sheet, top, list(map(int, columns)))
    # The header is the first of those lines that has data below it before the next one comes, or
    # else the last. Below the right names, one number shows data; below mere words, a full row.
    # The loop leaves the header, its line and its positions behind for the code after it.
    shows_data = any if names else all
    for (line, header), (end, _) in zip(heads, [*heads[1:], heads[-1]], strict=True):
        places = [places_of(c, header) if isinstance(c, str) else [c] for c in columns]
        positions = [place[0] for place in places]
        below = [row for number, row in top if line < number < end]
        if any(shows_data(readings(cell_at(row, i)) for i in positions) for row in below):
            break
    for column, place in zip(columns, places, strict=True):
        if len(place) > 1:
            problem = f"the columns at the positions {place} are all called {column!r}"
            raise ValueError(f"{sheet.where}, line {line}: {problem}; give one of these positions")
    for first, row in sheet.rows.items():  # pass over units and remarks, which hold no value
        if first > line and _holds_value(row, positions):
            return header, positions, first
    raise NotHere(f"{sheet.where} has no rows of numbers below its names")
