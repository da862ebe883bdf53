"""A table from delimited text: by NumPy where the numbers are plain, else cell by cell."""

import re
from collections.abc import Sequence

import numpy as np

from alignment.readers import limits
from alignment.readers.grid import (
    PROBED_CELLS,
    SPACES,
    Grid,
    check_size,
    find_separator,
    split_line,
    split_lines,
)
from alignment.readers.numerals import is_number, proves_decimal_mark
from alignment.readers.table import Table, check_widths, find_body, find_names, parse_table
from sweeps.plugin import InputError

_RARELY_FULL = 20  # short rows to each full one, from which the full ones are the suspects
# Rows that show how a whole line ends; fewer may agree by chance.
_FEWEST_BEFORE, _MOST_BEFORE = 4, 60


def text_lines(text: str, label: str) -> list[str]:
    """The lines of a text; the last is empty if the text ends with a line break."""
    lines = text.split("\n", limits.TABLE_ROWS + 1)
    check_size(len(lines) - 1, 1, label)
    return lines


def read_table(lines: Sequence[str], label: str, first_line: int = 1) -> Table:
    separator = find_separator(lines)
    _check_last_line(lines, separator, label, first_line)
    table = _plain_table(lines, separator, label, first_line)
    return table or parse_table(text_grid(lines, separator, label, first_line))


def text_grid(lines: Sequence[str], separator: str, label: str, first_line: int = 1) -> Grid:
    grid = split_lines(lines, separator, label, first_line)
    if separator == SPACES and (body := find_body(grid)):
        _place_short_rows(grid, range(body.start, body.stop), lines, first_line)
    return grid


def _plain_table(lines: Sequence[str], separator: str, label: str, first_line: int) -> Table | None:
    """The table, if all below its header is full rows of unmistakable numbers."""
    for count in (12, 120):
        head = split_lines(lines[:count], separator, label, first_line)
        body = find_body(head)
        if body and body.stop == len(head.rows) and body.stop - body.start > 4:
            break
    else:
        return None
    if body.others:
        return None
    cells = [cell for row in head.rows[body.start :] for cell in row[:PROBED_CELLS]]
    start, stop = head.lines[body.start] - first_line, len(lines)
    while not lines[stop - 1].strip():
        stop -= 1
    data = lines[start:stop]
    width = len(head.rows[body.start])
    check_size(len(data), width, label)
    if separator != "," and not proves_decimal_mark(cells, "."):
        if not proves_decimal_mark(cells, ",") or any("." in line for line in data):
            return None
        data = [line.replace(",", ".") for line in data]
    try:
        delimiter = None if separator == SPACES else separator
        values = np.loadtxt(data, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    names = find_names(head, body)
    if values.shape != (len(data), len(names)) or not np.isfinite(values).all():
        return None
    check_widths(head, body, names)
    return Table(label, names, values.T, range(first_line + start, first_line + stop))


def _check_last_line(lines: Sequence[str], separator: str, label: str, first_line: int) -> None:
    """Refuse a last line that has no line break and is visibly shorter than those before it."""
    if len(lines) < 6 or not lines[-1].strip():
        return
    last = split_line(lines[-1], separator)
    before = [split_line(line, separator) for line in lines[-_MOST_BEFORE:-1]]
    before = [row for row in before if row and is_number(row[0])]
    if len(before) < _FEWEST_BEFORE or not last or not is_number(last[0]):
        return
    cut = len(last) < len(before[-1]) == len(before[-2])
    if len(last) == len(before[-1]):
        endings = [_decimals(row[-1]) for row in before]
        # Only a trailing zero shows that the number of decimals is fixed.
        fixed = len(set(map(len, endings))) == 1 and any(re.search("0$|e", x) for x in endings)
        cut = fixed and len(_decimals(last[-1])) < len(endings[0]) and last[-1] not in ("", "0")
        cut = cut or (len(last) == 2 and not last[1] and bool(before[-1][-1]))
    if cut or lines[-1].count('"') % 2:
        raise InputError(
            f"{label}, line {first_line + len(lines) - 1}: the last line stops short; the file "
            "seems truncated (if it is whole, end it with a line break)"
        )


def _decimals(cell: str) -> str:
    found = re.search(r"[.,]\d*(?:[eE][+-]?\d*)?$", cell[-40:])
    return found[0].lower() if found else ""


def _place_short_rows(grid: Grid, body: range, lines: Sequence[str], first_line: int) -> None:
    """Where spaces separate and a row is short, work out which of its columns are empty."""
    width = max(len(grid.rows[index]) for index in body)
    short = [index for index in body if len(grid.rows[index]) < width]
    if not short or width == 2:
        return
    texts = {index: lines[grid.lines[index] - first_line] for index in body}
    full = [texts[index] for index in body if len(grid.rows[index]) == width]
    single = all(line.rstrip().count(" ") == width - 1 for line in full)
    spans = [[word.span() for word in re.finditer(r"\S+", line)] for line in (full[0], full[-1])]
    for index in short:
        cells = texts[index].split(" ") if single else _aligned_cells(texts[index], *spans)
        if cells is None or (
            single and len(cells) < width and len(full) < len(short) / _RARELY_FULL
        ):
            raise InputError(
                f"{grid.place(index)}: {len(grid.rows[index])} values where other rows have "
                f"{width}, and spaces do not show which are missing; separate with tabs or commas"
            )
        grid.rows[index] = cells


def _aligned_cells(
    line: str, first: list[tuple[int, int]], last: list[tuple[int, int]]
) -> list[str] | None:
    """The cells of a fixed-width line, given where those of two full lines start and end."""
    for side in (1, 0):
        edges = [span[side] for span in first]
        words = {word.span()[side]: word[0] for word in re.finditer(r"\S+", line)}
        if edges == [span[side] for span in last] and words.keys() <= set(edges):
            return [words.get(edge, "") for edge in edges]
    return None
