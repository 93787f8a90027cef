"""From the bytes of a text file to rows of cells, whatever program wrote it."""

import codecs
import collections
import csv
import itertools
import re
from pathlib import Path

from .sheet import WHAT_IS_READ, Sheet

_BINARY = 0.01  # text has a smaller share of control characters, and random bytes have a tenth
_SAMPLE = 200  # about so many lines, from the whole file, vote on the separator

_PLAIN_NUMBER = re.compile(
    r'\s*"?\s*[-+\N{MINUS SIGN}]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*"?\s*'
)
# A spreadsheet's errors, such as #N/A and #DIV/0!, also begin with # but are data.
_COMMENT = re.compile(r"\s*(#(?![^\sa-z]+[!?]|\w/\w\b|NV\b|#+[,;\t])#*|%|//|```)")
_REMARK_AFTER_NUMBER = re.compile(r"(?<=\d)\s+# .*")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_ONE_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*")  # such as 1,5: one number, or two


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


def _cut_remarks(lines: list[str], separator: str) -> list[str]:
    """Drop what follows " # " at the end of a row. In the label "bead # 1", it ends no row."""

    def cells(text: str) -> list[str]:
        return text.split(separator.strip(" ") or None)

    plain = (line for line in reversed(lines) if line.strip() and " # " not in line)
    width, result = len(cells(next(plain, ""))), []
    for line in lines:
        row, mark, _ = line.partition(" # ")
        if mark and '"' not in line:
            is_whole = 0 < width <= len(cells(row)) or _PLAIN_NUMBER.fullmatch(cells(row)[-1])
            line = row if is_whole else line
        result.append(line)
    return result


def text_sheet(path: Path, content: bytes, wanted: range, decimal: str | None) -> Sheet:
    """Split a text into cells. Lines that are left out become blank, so all keep their numbers."""
    text = _decode(content)
    if len(_CONTROL.findall(text[:10_000])) > _BINARY * len(text[:10_000]) + 1:
        raise ValueError(f"{path} is a binary file; {WHAT_IS_READ}, so export it as one of those")
    lines, comments = text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), {}
    for i, line in enumerate(lines):
        if i + 1 not in wanted:
            lines[i] = ""
        elif mark := _COMMENT.match(line):
            comments[i + 1], lines[i] = line[mark.end() :], ""
    sample = [line for line in lines if line.strip(" \t,;|")]
    sample = sample[:: -1 - len(sample) // _SAMPLE]
    separator = _separator([_REMARK_AFTER_NUMBER.sub("", line) for line in sample])
    lines = _cut_remarks(lines, separator)
    filled = [line for line in lines if line.strip(" \t,;|")]
    # Lines like 1,5 are a single column with decimal commas if the line above them has one name.
    above = next(itertools.filterfalse(_ONE_COMMA.fullmatch, reversed(filled)), None)
    if separator == "," and (decimal == "," if above is None else "," not in above):
        separator = ";" if _ONE_COMMA.fullmatch(filled[-1]) else ","
    if separator == " ":
        lines = [line.expandtabs(1).strip() for line in lines]

    sheet, first = Sheet(separator, comments=comments), 1
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            # A quoted note may go on over lines, but not over rows of numbers.
            for cell in row if reader.line_num > first else ():
                for inside in cell.split("\n")[1:]:
                    if any(map(_PLAIN_NUMBER.fullmatch, inside.split(separator))):
                        raise csv.Error("it takes in the rows below")
            sheet.add(first, row)
            first = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {first}: {lines[first - 1]!r:.200} has an open quote, or is no text "
            f"({error}); close the quote, or save the table as CSV or xlsx"
        ) from None
    return sheet
