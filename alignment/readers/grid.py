"""Lines of text split into cells, whatever separates them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from alignment.readers import limits
from alignment.readers.numerals import is_number
from sweeps.plugin import InputError

SPACES = " "
_WORD = re.compile(r'"([^"]*)"|([^ \t]+(?: [(\[][^()\[\]]{0,30}[)\]](?![^ \t]))?)')
PROBED_CELLS = 24  # of a row: enough to tell numbers from text, however wide the table
_AGAINST_COMMAS = 0.4  # of the comma's score is enough, as decimal commas split off numbers too
_HEADER_FITS = 1.5  # favours a separator that splits header and data alike, if scores are close
PROBED_LINES = 60  # spread over a file, they show its layout as well as all would
_FEWEST_PROBED = 20  # with fewer, the sample fell between the data, and all lines are searched


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty, as trimmed cells, with their line numbers."""

    label: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = ","
    line_word: str = "line"

    def place(self, row: int) -> str:
        return f"{self.label}, {self.line_word} {self.lines[row]}"


def extent(row: Sequence[str]) -> int:
    """The number of cells up to the last one that is filled."""
    count = len(row)
    while count and not row[count - 1]:
        count -= 1
    return count


def check_size(rows: int, columns: int, label: str) -> None:
    for count, limit, what in (
        (rows, limits.TABLE_ROWS, "rows"),
        (columns, limits.TABLE_COLUMNS, "columns"),
        (rows * columns, limits.TABLE_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"{label}: more than {limit:,} {what}, the limit for a table")


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        if '"' in line or "(" in line or "[" in line:  # "Time (min)" is one cell.
            return [quoted or bare for quoted, bare in _WORD.findall(line)]
        return [cell for cell in line.replace("\t", " ").split(" ") if cell]
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass
    return list(map(str.strip, line.split(separator)))


def find_separator(lines: Sequence[str]) -> str:
    """The separator that turns the most lines into numbers."""
    if lines and (declared := re.fullmatch(r'(?i)"?sep=([,;\t|])"?[,;\s]*', lines[0][:200])):
        return declared[1]
    sample = _sample(lines)
    text = "".join(sample[1:])  # The first may be the header, with spaces in its names.
    marks = [mark for mark in ("\t", ";", "|", ",", SPACES) if mark in text]
    if len(marks) == 1 and marks[0] in sample[0]:
        return marks[0]
    scores = {mark: _scores(sample, mark) for mark in ("\t", ";", "|", ",", SPACES)}
    most = max(len(shares) for shares in scores.values())
    # These never occur inside a number, so where they split off numbers they are the separator.
    for mark in "\t;|":
        if len(scores[mark]) > most / 2 and sum(scores[mark]) >= _AGAINST_COMMAS * sum(scores[","]):
            return mark
    return max(",", SPACES, key=lambda mark: sum(scores[mark]) * _header_weight(lines, mark))


def _sample(lines: Sequence[str]) -> list[str]:
    """The starts of some 60 lines with digits, from all over the text."""
    has_digit = re.compile(r"\d").search
    sample = list(filter(has_digit, lines[:: len(lines) // PROBED_LINES + 1]))
    if len(sample) < _FEWEST_PROBED:
        sample = list(filter(has_digit, lines))
    return [line[:400] for line in sample[:: len(sample) // (PROBED_LINES + 1) + 1]]


def _scores(lines: Sequence[str], separator: str) -> list[float]:
    """For each line that splits and holds a number, the share of its cells that are numbers."""
    shares = []
    for line in lines:
        cells = split_line(line, separator)[:PROBED_CELLS]
        if len(cells) > 1:
            cells = [cell for cell in cells if cell]
            if numbers := sum(is_number(cell) * (1 - (" " in cell) / 2) for cell in cells):
                shares.append(numbers / len(cells))
    return shares


def _header_weight(lines: Sequence[str], separator: str) -> float:
    """Favour the separator under which the header is as wide as the row below it."""
    above: list[str] = []
    for line in lines[:100]:
        cells = split_line(line[:2000], separator)
        if any(map(is_number, cells[:PROBED_CELLS])):
            return _HEADER_FITS if len(above) == len(cells) else 1.0
        above = cells if any(cells) else above
    return 1.0


def split_lines(lines: Sequence[str], separator: str, label: str, first_line: int = 1) -> Grid:
    rows, numbers, cell_count = [], [], 0
    index = 0
    while index < len(lines):
        line, number = lines[index], index + first_line
        span = _record_span(lines[index : index + 4], separator) if '"' in line else 1
        if span > 1:
            line = " ".join(lines[index : index + span])
        index += span
        if len(line) > limits.TABLE_COLUMNS:
            check_size(1, line.count(separator) // (8 if separator == SPACES else 1), label)
        cells = split_line(line, separator)
        if any(cells):
            rows.append(cells)
            numbers.append(number)
            if (cell_count := cell_count + len(cells)) > limits.TABLE_CELLS:
                check_size(len(rows), cell_count // len(rows) + 1, label)
    return Grid(label, rows, numbers, separator)


def _record_span(lines: Sequence[str], separator: str) -> int:
    """How many lines make one row: more than one if a quoted heading has line breaks in it."""
    quotes = lines[0].count('"')
    if quotes % 2 and lines[0].rpartition('"')[0][-1:] in ("", separator):
        for count, line in enumerate(lines[1:], start=2):
            if is_number(line.partition(separator)[0].strip('" ')) and line.count('"') % 2 == 0:
                break  # The quote was a stray one, and the data have begun.
            quotes += line.count('"')
            if quotes % 2 == 0:
                return count
    return 1
