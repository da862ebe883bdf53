"""Small typed tables, in which text and numbers stand side by side."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from alignment.readers.grid import Grid, check_size, extent
from alignment.readers.numerals import decimal_marks, is_missing, is_number, parse_number
from alignment.readers.table import not_a_number
from sweeps.plugin import InputError


@dataclass(frozen=True)
class Row:
    """One row of what `read_rows` returns, as wide as its table.

        row = read_rows("landmarks.csv")[1]  # of the line 007,1.5
        row.cells, row.texts  # (7.0, 1.5), ("007", "1.5")

    `cells` holds a float for a number, None for an empty cell (or NA) and otherwise the text.
    `texts` holds every cell as written. `line` is its line in the file, from 1.
    """

    line: int
    cells: tuple[float | str | None, ...]
    texts: tuple[str, ...]


def typed_rows(grid: Grid) -> list[Row]:
    """The rows from the header on, without titles, comments and empty rows."""
    kept = [
        index
        for index, row in enumerate(grid.rows)
        if not row[0].lower().startswith(("# ", "```", "sep="))
    ]
    if not kept:
        raise InputError(f"{grid.label}: the file is empty")
    extents = [extent(grid.rows[index]) for index in kept]
    usual = max(Counter(extents).items(), key=lambda item: item[::-1])[0]
    title_rows = next(
        position
        for position, index in enumerate(kept)
        if extents[position] >= usual or is_number(grid.rows[index][0])
    )
    kept, width = kept[title_rows:], max(extents[title_rows:])
    check_size(len(kept), width, grid.label)
    columns = list(zip_longest(*(grid.rows[index][:width] for index in kept), fillvalue=""))

    def place(row: int, column: int) -> str:
        return f"{grid.place(kept[row])}, column {column + 1}"

    marks = decimal_marks(columns, grid.separator, place)

    def typed(text: str, row: int, column: int) -> float | str | None:
        if not is_number(text):
            return None if is_missing(text) else text
        if math.isnan(value := parse_number(text, marks[column])):
            raise not_a_number(place(row, column), text)
        return value

    return [
        Row(grid.lines[kept[row]], tuple(typed(x, row, i) for i, x in enumerate(texts)), texts)
        for row, texts in enumerate(zip(*columns, strict=True))
    ]
