"""Where in a sheet the names and the data lie, and what number a cell holds.

Whatever stands above the first row of data is passed over: titles, names and units.
"""

import bisect
import re
import statistics
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from .sheet import Sheet

_TOP = 1000  # rows within which the names and the first data must lie
_NUMBER = {  # by decimal mark; the other mark, a space or an apostrophe may group thousands
    mark: re.compile(
        rf"[-+]?((\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark}]\d*)?)"
    )
    for mark, other in (".,", ",.")
}
# Cells that stand for a value although they are no number. "1/s" and "s^-1" are units.
_VALUE = re.compile(
    r"(?i)([-+~<>≈\s]|(about|approx|around|ca|circa|over|under|above|below)\.?)*(?!1\s*/)[.,]?\d"
    r"|(n/?a|nan|-?inf|null|none|\?+)$|#\S|="
)
_UNIT = re.compile(r"\s*([(\[{].*[)\]}]|\s/\s*\S+)$")  # such as "(pN)" or "/ s" after a name
# What may separate the names in a comment, the likeliest first. The last leaves the line whole.
_BETWEEN_NAMES = ("\t", ";", ",", r'"\s+"', r"\s\s+", r"\s+(?![(\[])", "\n")


class NotHere(ValueError):
    """This sheet has no such table, though another may."""


class Layout(NamedTuple):
    header: list[str]  # empty if there is none
    positions: list[int]  # of the wanted columns
    start: int  # index of the first row of data


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip()
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def cell_at(row: list[str], position: int) -> str:
    """The cell, which is empty if the row ends before it."""
    return row[position].strip() if position < len(row) else ""


def _words(row: list[str]) -> int:
    """How many cells have a letter that is no exponent's."""
    return sum(bool(re.search(r"[^\W\d_eE]", cell)) for cell in row)


def _matches(name: str, header: list[str]) -> list[int]:
    """Positions with that name. A unit in brackets counts only if both sides give one."""
    wanted, *names = (
        " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())
        for text in (name, *header)
    )
    bare = _UNIT.sub("", wanted)
    exact = [i for i, n in enumerate(names) if n == wanted]
    return exact or [i for i, n in enumerate(names) if n == bare or _UNIT.sub("", n) == wanted]


def _headers(sheet: Sheet) -> list[tuple[int, list[str]]]:
    """Lines that may hold the names. ``savetxt`` puts them in a comment, with any separator."""
    top = list(zip(sheet.lines, sheet.rows[:_TOP], strict=False))
    width = statistics.mode(len(row) for _, row in top[::-1] if any(map(readings, row)))
    headers = [(line, row) for line, row in top if not all(map(readings, row))]
    texts = dict(list(sheet.comments.items())[:_TOP])
    if sheet.separator == " ":  # where one name may fall into several cells
        texts |= {line: " ".join(row) for line, row in headers if len(row) != width}
        headers = [(line, row) for line, row in headers if len(row) == width]
    # The names may follow a key, as in: columns: "force" "dwell"
    after_keys = [(line, text.partition(":")[2]) for line, text in texts.items() if ":" in text]
    for line, text in [*texts.items(), *after_keys]:
        splits = [re.split(mark, t) for mark in _BETWEEN_NAMES for t in (text.strip(), text)]
        splits = [cells for cells in splits if len(cells) == width]
        headers += [(line, [cell.strip('" ') for cell in cells]) for cells in splits[:1]]
    return sorted(headers)


def _by_name(where: str, sheet: Sheet, columns: Sequence[str | int]) -> Layout:
    """Of the lines above the data that have all the names, the last is the header."""
    names, headers = [c for c in columns if isinstance(c, str)], _headers(sheet)
    found = [(line, row) for line, row in headers if all(_matches(name, row) for name in names)]
    if not found:  # quote the line of words that comes closest
        text = [row for _, row in headers if not any(map(readings, row))] or [[]]
        row = max(text[::-1], key=lambda r: (sum(bool(_matches(n, r)) for n in names), len(r)))
        missing = next(name for name in names if not _matches(name, row))
        listed = ", ".join(f"{i}: {n.strip()[:40]!r}" for i, n in enumerate(row) if n.strip())
        raise NotHere(
            f"{where} has no column {missing!r}, but {listed or 'no names at all'}; "
            "give a column's name, or its position from 0"
        )
    # Take the first of those lines that has numbers below it before the next one comes.
    starts = [bisect.bisect(sheet.lines, line) for line, _ in found]
    for (line, header), start, end in zip(found, starts, [*starts[1:], None], strict=True):
        places = [_matches(c, header) if isinstance(c, str) else [c] for c in columns]
        if end is None or any(readings(cell_at(r, places[0][0])) for r in sheet.rows[start:end]):
            for column, place in zip(columns, places, strict=True):
                if len(place) > 1:
                    raise ValueError(
                        f"{where}, line {line}: the columns at the positions {place} are all "
                        f"called {column!r}; give the position of the one that you mean"
                    )
            break
    return Layout(header, [place[0] for place in places], start)


def _by_position(where: str, sheet: Sheet, positions: list[int]) -> Layout:
    """The data begin after the last line of words above the first full row of numbers."""
    top, layout = sheet.rows[:_TOP], Layout([], positions, 0)
    for position in positions:
        if not any(readings(cell_at(row, position)) for row in top):
            raise NotHere(f"{where} has no numbers in column {position} (counting from 0)")
    # How many cells with words a row of data has, judged from the last rows at hand.
    usual = statistics.mode(map(_words, top[::-1][:20]))
    for i, row in enumerate(top):
        cells = [cell_at(row, position) for position in positions]
        # Between spaces, a title such as "Run 3 of May" falls into cells.
        spaced = sheet.separator == " " and readings(top[-1][0]) and not readings(row[0])
        if spaced and _words(row) > usual + 1 and not _VALUE.match(row[0]):
            named = len(row) == len(top[-1]) == _words(row)
            layout = Layout(row if named else [], positions, i + 1)
        elif all(map(readings, cells)):
            break
        elif _words(row) and not any(map(readings, row)) and not any(map(_VALUE.match, cells)):
            layout = Layout(row if len(row) > 1 and all(cells) else [], positions, i + 1)
    return layout


def find_layout(where: str, sheet: Sheet, columns: Sequence[str | int]) -> Layout:
    """``where`` names the sheet in errors."""
    if not any(readings(cell) for row in sheet.rows[:_TOP] for cell in row):
        raise NotHere(f"{where} has no rows of numbers")
    if any(isinstance(column, str) for column in columns):
        header, positions, start = _by_name(where, sheet, columns)
    else:
        header, positions, start = _by_position(where, sheet, list(map(int, columns)))
    for i in range(start, len(sheet.rows)):  # pass over units and remarks, which hold no value
        cells = [cell_at(sheet.rows[i], position) for position in positions]
        if any(map(readings, sheet.rows[i])) or any(map(_VALUE.match, cells)):
            return Layout(header, positions, i)
    raise NotHere(f"{where} has no rows of numbers below its names")
