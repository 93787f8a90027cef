"""From the bytes of a text file to rows of cells, whatever program wrote it."""

import collections
import csv
import re
from pathlib import Path

from .layout import WHAT_IS_READ, Sheet

_BINARY = 0.01  # text has a smaller share of control characters, and random bytes have a tenth
_SAMPLE = 10_000  # characters in which to count those
_FIRST_BYTES = 400  # a few lines, which are enough to show a wide encoding
_VOTERS = 200  # at most so many lines vote on the separator, which keeps large files fast

_PLAIN_NUMBER = re.compile(r'[\s"]*[-+\N{MINUS SIGN}]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?[\s"]*')
# A spreadsheet's errors, such as #N/A and #DIV/0!, also begin with # but are data.
_COMMENT = re.compile(r"\s*(#(?![^\sa-z]+[!?]|\w/\w\b|NV\b|#+[,;\t])#*|%|//|```)")
_REMARK_AFTER_NUMBER = re.compile(r"(?<=\d)\s+# .*")
_FILLED = re.compile(r"[^ \t,;|]")  # more than mere separators
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_ONE_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*")  # such as 1,5: one number, or two


def _decode(content: bytes) -> str:
    """The text of a file in any encoding.

    Digits and separators are the same in every legacy code page, so one of those serves for all.
    """
    # A wide encoding shows by its mark at the start, or by making most characters Latin ones.
    for encoding in "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be":
        start = content[:_FIRST_BYTES].decode(encoding, "replace")
        if start.startswith("\ufeff") or 2 * len(start.encode("latin-1", "ignore")) > len(start):
            return content.decode(encoding, "replace").removeprefix("\ufeff")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.removeprefix("\ufeff".encode()).decode("cp1252", "replace")


def _separator(lines: list[str]) -> str:
    """The separator that splits these lines into the most numbers.

    Each line votes for the first separator that gives it any. A comma may be a decimal mark, so it
    is tried last.
    """
    # The voters are spread evenly over the file, and include its last line, which is no title.
    spacing = 1 + len(lines) // _VOTERS
    votes = collections.Counter({" ": 0})
    for voter in lines[::-spacing]:
        line = _REMARK_AFTER_NUMBER.sub("", voter)
        words = line.split()
        numbers = [word for word in words if _PLAIN_NUMBER.fullmatch(word) and word[-1] != ","]
        commas = [word for word in words if "," in word]
        # Spaces separate the cells if there is no comma, or if all stand in numbers, as in 1,5 2,5.
        spaced = not commas or (len(numbers) > 1 and set(commas) <= set(numbers))
        # A tab after a comma only pads the next cell.
        marks = [mark for mark in ";|\t" if mark in line and ",\t" not in line]
        for mark in [*marks, " " if spaced else ","]:
            cells = words if mark == " " else line.split(mark)
            if count := sum(bool(_PLAIN_NUMBER.fullmatch(cell)) for cell in cells):
                votes[mark] += count
                break
    return votes.most_common(1)[0][0]


def _without_remark(line: str, separator: str, width: int) -> str:
    """Drop what follows " # " at the end of a row. In the label "bead # 1", it ends no row."""
    row = line.partition(" # ")[0]
    if row == line or '"' in line:
        return line
    cells = row.split(separator.strip(" ") or None)
    return row if 0 < width <= len(cells) or _PLAIN_NUMBER.fullmatch(cells[-1]) else line


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Whether the table ends in lines such as 1,5 that are single numbers with a decimal comma."""
    for line in reversed(lines):
        if not _ONE_COMMA.fullmatch(line):
            # This line stands above the numbers. Two columns would have two names in it.
            return line != lines[-1] and "," not in line
    return decimal == ","  # without names, only the user can tell


def text_sheet(path: Path, content: bytes, wanted: range, decimal: str | None) -> Sheet:
    """Split a text into cells. Lines that are left out become blank, so all keep their numbers."""
    text = _decode(content)
    if len(_CONTROL.findall(text, 0, _SAMPLE)) > _BINARY * min(len(text), _SAMPLE) + 1:
        raise ValueError(f"{path} is a binary file; {WHAT_IS_READ}, so export it as one of those")
    lines, comments = text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), {}
    for i, line in enumerate(lines):
        if i + 1 not in wanted:
            lines[i] = ""
        elif mark := _COMMENT.match(line):
            comments[i + 1], lines[i] = line[mark.end() :], ""
    filled = list(filter(_FILLED.search, lines))
    separator = _separator(filled)
    # The last line without a remark shows how many cells a whole row has.
    last_plain = next((line for line in reversed(filled) if " # " not in line), "")
    width = len(last_plain.split(separator.strip(" ") or None))
    lines = [_without_remark(line, separator, width) for line in lines]
    if separator == "," and _is_one_column(list(filter(_FILLED.search, lines)), decimal):
        separator = ";"  # as in other files with decimal commas; it splits none of these lines
    if separator == " ":
        lines = [line.expandtabs(1).strip() for line in lines]

    sheet = Sheet(str(path), separator, comments=comments)
    # R begins every line with a quoted name or label, and leaves its numbers unquoted.
    unquoted = re.sub('".*?"', "", last_plain).strip(separator)
    sheet.quotes_text = bool(unquoted) and all(line.startswith('"') for line in filled)
    return _with_rows(sheet, lines)


def _with_rows(sheet: Sheet, lines: list[str]) -> Sheet:
    """Add the lines as rows of cells, each under the number of its first line."""
    separator, first = sheet.separator, 1
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            # A quoted note may go on over lines, but not over rows of numbers.
            inside = [part for cell in row if "\n" in cell for part in cell.split("\n")[1:]]
            if any(map(_PLAIN_NUMBER.fullmatch, separator.join(inside).split(separator))):
                raise csv.Error("it takes in the rows below")
            sheet.add(first, row)
            first = reader.line_num + 1
    except csv.Error as error:
        problem = f"{lines[first - 1]!r:.200} has an open quote, or is no text ({error})"
        raise ValueError(f"{sheet.where}, line {first}: {problem}; close the quote") from None
    return sheet
