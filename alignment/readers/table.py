"""Finding the table of numbers among a file's rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

import numpy as np

from alignment.readers.channels import shorten
from alignment.readers.grid import PROBED_CELLS, PROBED_LINES, Grid, check_size, extent
from alignment.readers.headings import column_names, is_spoilt_data
from alignment.readers.numerals import (
    decimal_marks,
    is_missing,
    is_number,
    parse_column,
    parse_number,
)
from sweeps.io import note
from sweeps.plugin import Floats, InputError

_GROUPED = re.compile(r",-?\d{1,3},\d{3}\b")
_OFTEN_PARTS = 4  # a column counts if it opens this part as many rows as the commonest
_ASCENDING_BY_CHANCE = 10  # cells; a longer row that ascends is an axis
_WIDTH_ROWS = 20  # the first rows give the width, since columns may end early


@dataclass(frozen=True)
class Table:
    """Named columns of numbers. NaN stands where a cell is empty or holds text."""

    label: str
    names: list[str]
    columns: Floats  # one row of the array for each column of the file
    lines: Sequence[int]
    texts: dict[int, Sequence[str]] = field(default_factory=dict)  # of the columns with a NaN
    line_word: str = "line"

    def column_place(self, column: int) -> str:
        return f"{self.label}, {_column_words(self.names, column)}"

    def place(self, row: int, column: int) -> str:
        line = f"{self.line_word} {self.lines[row]}"
        return f"{self.label}, {line}, {_column_words(self.names, column)}"

    def with_columns(self, *kept: int) -> "Table":
        names, columns = [self.names[old] for old in kept], self.columns[list(kept)]
        texts = {new: self.texts[old] for new, old in enumerate(kept) if old in self.texts}
        return Table(self.label, names, columns, self.lines, texts, self.line_word)

    def check_no_text(self, column: int) -> None:
        for row in np.flatnonzero(np.isnan(self.columns[column])).tolist():
            if not is_missing(cell := self.texts[column][row]):
                raise not_a_number(self.place(row, column), cell)


def _column_words(names: Sequence[str], column: int) -> str:
    return f'column "{shorten(names[column])}"' if names[column] else f"column {column + 1}"


def not_a_number(place: str, cell: str) -> InputError:
    if not cell:
        return InputError(f"{place}: a value is missing")
    if is_number(cell) and "e" not in cell.lower():
        return InputError(f'{place}: "{shorten(cell)}" has another decimal mark than the rest')
    return InputError(f'{place}: "{shorten(cell)}" is not a number')


@dataclass(frozen=True)
class Body:
    """Where a grid's numbers are: rows `start` to `stop`, told by column `key`."""

    start: int
    stop: int
    key: int
    others: list[range]  # further runs of rows with numbers


def find_body(grid: Grid) -> Body | None:
    """The longest run of rows that begin with a number."""
    rows = grid.rows
    probes = (_number_positions(row) for row in rows[:: len(rows) // PROBED_LINES + 1])
    firsts = Counter(positions[0] for positions in probes if len(positions) > 1)
    if not firsts:
        return None
    # Columns may end early, so the leftmost that is often a number counts, not the commonest.
    key = min(
        column for column, count in firsts.items() if count >= max(firsts.values()) / _OFTEN_PARTS
    )
    runs, position = [], 0
    for is_data, group in groupby(_is_data(row, key) for row in rows):
        run = range(position, position := position + sum(1 for _ in group))
        while is_data and run and not _opens_data(rows, run[0], key):
            run = run[1:]
        if is_data and run:
            runs.append(run)
    if not runs:
        return None
    main = max(runs, key=len)
    return Body(main.start, main.stop, key, [run for run in runs if run is not main])


def _number_positions(row: Sequence[str]) -> list[int]:
    return [i for i, cell in enumerate(row[:PROBED_CELLS]) if is_number(cell)]


def _is_data(row: Sequence[str], key: int) -> bool:
    if len(row) <= key:
        return False
    return is_number(row[key]) or (is_missing(row[key]) and any(map(is_number, row)))


def _opens_data(rows: list[list[str]], index: int, key: int) -> bool:
    row = rows[index]
    if len(row) == 1 or not is_number(row[key]):
        return False
    # pandas heads unnamed columns 0, 1, ...; in a table of decimals that is no data.
    if index == 0 and len(rows) > 1 and row == [str(i) for i in range(len(row))]:
        return rows[1][0].isdecimal() and rows[1][0] != "0"
    # A matrix saved with its m/z or wavelengths on top has a placeholder in the corner.
    if (
        index == 0
        and len(rows) > 2
        and len(row) > _ASCENDING_BY_CHANCE
        and parse_number(row[0], ".") == 0
    ):
        return not _ascends(row[1:]) or _ascends(rows[1][1:])
    return True


def _ascends(cells: Sequence[str]) -> bool:
    values = parse_column([cell.replace(",", ".") for cell in cells], ".")
    return bool((values[1:] > values[:-1]).all())


def find_names(grid: Grid, body: Body) -> list[str]:
    """The columns' names, after making sure that no data are taken for a header."""
    rows, start, key = grid.rows, body.start, body.key
    across = [row[key:] for row in rows[start : start + 2]]
    if (
        key == 1
        and len(across[0]) > _ASCENDING_BY_CHANCE
        and _ascends(across[0])
        and not _ascends(across[-1])
    ):
        raise InputError(
            f"{grid.place(start)}: the axis runs along this row; "
            "transpose the table, so that each sample has a column"
        )
    for index in range(start - 1, 0, -1):
        if len(rows[index]) <= key + 1 or not _number_positions(rows[index]):
            break
        if is_spoilt_data(rows[index], rows[index - 1], key):
            raise not_a_number(f"{grid.place(index)}, column {key + 1}", rows[index][key])
    widths = Counter(len(row) for row in rows[start : min(body.stop, start + _WIDTH_ROWS)])
    width = widths.most_common(1)[0][0]
    filled = max(extent(row) for row in rows[start : min(body.stop, start + _WIDTH_ROWS)])
    return column_names(grid, start, min(width, filled))


def parse_table(grid: Grid) -> Table:
    body = find_body(grid)
    if body is None:
        raise InputError(f"{grid.label}: {_why_no_table(grid)}")
    _check_surroundings(grid, body)
    names = find_names(grid, body)
    rows, lines = grid.rows[body.start : body.stop], grid.lines[body.start : body.stop]
    width = max(len(names), max(map(len, rows)))
    check_size(len(rows), width, grid.label)
    check_widths(grid, body, names)
    names = names + [""] * (width - len(names))
    cells: list[Sequence[str]] = list(zip_longest(*rows, fillvalue=""))
    cells += [[""] * len(rows)] * (width - len(cells))
    while width > 2 and not names[width - 1] and not any(cells[width - 1]):
        width -= 1  # A separator that ends every row starts no column.
    names, cells = names[:width], cells[:width]
    table = Table(grid.label, names, np.empty((width, len(rows))), lines, {}, grid.line_word)
    for index, mark in enumerate(decimal_marks(cells, grid.separator, table.place)):
        table.columns[index] = parse_column(cells[index], mark)
        if np.isnan(table.columns[index]).any():
            table.texts[index] = cells[index]
    return table


def _why_no_table(grid: Grid) -> str:
    if not grid.rows:
        return "the file is empty"
    if sum(len(row) == 1 and is_number(row[0]) for row in grid.rows) > len(grid.rows) / 2:
        return "there is only one column of numbers; an axis and a signal are needed"
    if len(grid.rows) < 3:
        return "there are no rows of numbers"
    middle = len(grid.rows) // 2
    cells = ", ".join(f'"{shorten(cell, 30)}"' for cell in grid.rows[middle][:3])
    return (
        "found no table with an axis and a signal as plain numbers; "
        f"{grid.line_word} {grid.lines[middle]} holds {cells}"
    )


def check_widths(grid: Grid, body: Body, names: list[str]) -> None:
    """Refuse numbers beyond the header: a separator inside a number shifts the whole row."""
    rows = grid.rows[body.start : body.stop]
    if any(names[1:]):
        # Empty cells at the end of the header count: they match a separator that ends each row.
        width = max(extent(names), len(grid.rows[body.start - 1]))
        named, model = extent(names), "the header has"
    else:
        width = named = len(rows[0])
        model = "the first row has"
    shortest = min(map(len, rows))
    for index, row in enumerate(rows):
        if len(row) > width and (
            any(map(is_number, row[named:]))
            or (grid.separator == "," and len(row) > shortest and _GROUPED.search(",".join(row)))
        ):
            hint = "; is there a comma inside a number?" if grid.separator == "," else ""
            raise InputError(
                f"{grid.place(body.start + index)}: {len(row)} cells, but {model} {width}{hint}"
            )


def _check_surroundings(grid: Grid, body: Body) -> None:
    """Rows outside the body may be titles and footers, but never a part of the same table."""
    rows, key = grid.rows, body.key
    shapes = [_number_positions(rows[index]) for index in (body.start, body.stop - 1)]
    for run in body.others:
        if _number_positions(rows[run[0]]) in shapes or len(run) > (body.stop - body.start) / 2:
            index = min(run.stop, body.stop)
            cell = rows[index][min(key, len(rows[index]) - 1)]
            error = not_a_number(f"{grid.place(index)}, column {key + 1}", cell)
            if not any(map(is_number, rows[index])):
                raise InputError(f"{error}; if a second table starts here, give it its own file")
            raise error
    if body.stop < len(rows):
        row, last = rows[body.stop], rows[body.stop - 1]
        adjoins = grid.lines[body.stop] == grid.lines[body.stop - 1] + 1
        like_data = any(map(is_number, row[key + 1 :])) or row[0][:1].isdecimal()
        if adjoins and like_data and len(row) <= len(last) and not row[0].startswith("# "):
            cell = row[min(key, len(row) - 1)]
            raise not_a_number(f"{grid.place(body.stop)}, column {key + 1}", cell)
        note(f"note: {grid.place(body.stop)}: the table ends here; the rest is left out")
    for run in body.others[:1]:
        if run.start < body.start:
            note(f"note: {grid.place(run.start)}: numbers above the main table are left out")
