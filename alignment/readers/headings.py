"""What the rows above a table's numbers say about its columns."""

import re
from collections.abc import Sequence

from alignment.readers.grid import SPACES, Grid, extent
from alignment.readers.numerals import is_missing, is_number

_AXIS_WORDS = re.compile(
    r"(?<![a-z])(r?times?|rt|ret|retention\w*|zeit|retentionszeit|temps|tiempo|tempo|tijd|czas"
    r"|ppm|shift|min|mins|minutes?|sec|secs|seconds?|ml|volume|wavelength|wavenumber|время)"
    r"(?![a-z])|时间|時間|^[tx]\d*(\W.*|_.*)?$"
)
_COUNTER_WORDS = re.compile(r"\W*(|index|idx|no|nr|n|row|points?|scan|id|unnamed: 0)\W*")
_EVENT_WORDS = re.compile(
    r"(?:^|[_:(])(frac(tions?)?|inject(ions?)?|log ?book|run ?log|set ?marks?|events?|comments?"
    r"|annotations?|labels?)\)?$"
)
_VOLUME_WORDS = re.compile(r"(?<![a-z])(ml|cv|volume)(?![a-z/])")
_UNIT = re.compile(
    r"[(\[].*[)\]]|min|minutes?|s|sec|seconds?|ms|h|ml|ppm|hz|nm|[mµμu]?(au|v|riu|s/cm)|[pn][ac]"
    r"|a\.u\.?|counts?|cps|eu|lu|r?fu|%b?|°c|mpa|bar|psi|units?|-"
)
_HEADER_ROWS = 4  # above the data: room for names, units and rules between them


def names_axis(heading: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200])
    return bool(_AXIS_WORDS.search(words.casefold()))


def names_counter(heading: str) -> bool:
    return bool(_COUNTER_WORDS.fullmatch(heading[:200].casefold()))


def names_events(heading: str) -> bool:
    return bool(_EVENT_WORDS.search(heading[-200:].casefold()))


def names_volume(heading: str) -> bool:
    return bool(_VOLUME_WORDS.search(heading[:200].casefold()))


def _is_unit_row(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell.lower())) for cell in filled) > len(filled)


def is_spoilt_data(row: Sequence[str], above: Sequence[str], key: int) -> bool:
    """Whether the row below a header is data with a bad axis cell, not a second header."""
    cells = [cell for cell in row[key + 1 :] if not is_missing(cell)]
    if not any(map(is_number, cells)) or extent(above) < extent(row):
        return False
    corner = row[key]
    if names_axis(corner) and not any(map(str.isdigit, corner)):
        return False
    if is_number(above[key]) or not above[key + 1]:
        return False
    # Settings such as "Run time,30" and "Channel 1,254" have a number beside their name.
    under_header = not above[key + 1][0].isdigit()
    if names_axis(above[key]):
        return under_header or _looks_like_a_cell(corner)
    return under_header and _looks_like_a_cell(corner)


def _looks_like_a_cell(text: str) -> bool:
    return (
        is_missing(text)
        or text.startswith("#")
        or bool(re.search(r"^\W*(\d|inf)|\d[.,]\d", text, re.I))
    )


def column_names(grid: Grid, start: int, width: int) -> list[str]:
    """A name for each of `width` columns whose data begin in row `start`; "" where none."""
    above = [
        _without_comment_mark(row, width) for row in grid.rows[max(0, start - _HEADER_ROWS) : start]
    ]
    above = [row for row in above if re.search(r"[^-=_+*|:\s]", "".join(row))]
    if [extent(row) for row in above[-2:]] == [width, 1] and names_axis(above[-1][0]):
        above = [[above[-1][0], *above[-2][1:]]]  # Waters puts "Time" below the wavelengths.
    if not above:
        return [""] * width
    names = above[-1]
    upper = above[-2] if len(above) > 1 and width - 1 <= len(above[-2]) else []
    upper = upper if 2 * sum(map(bool, upper)) >= width and extent(upper) > 1 else []
    if len(names) == width - 1 > 1 and (_counts_rows(grid, start) or not grid.rows[start][0]):
        names = ["", *names]  # R gives its row names no heading, and indents have none.
    if len(names) == 1:
        return [""] * width  # a title
    if grid.separator == SPACES and len(names) != width:
        return [""] * width
    names = _padded(names, max(width, extent(names)))
    repeats = len(set(names)) < len(names)
    if upper and (repeats or (_is_unit_row(names) and names_axis(upper[0]))):
        return _joined(_padded(upper, len(names)), names)
    return names


def _counts_rows(grid: Grid, start: int) -> bool:
    return [row[0] for row in grid.rows[start : start + 3]] in (["1", "2", "3"], ["0", "1", "2"])


def _without_comment_mark(row: list[str], width: int) -> list[str]:
    if row[0] in ("#", "%") and len(row) > width:
        return row[1:]
    return [row[0].lstrip("# "), *row[1:]]


def _padded(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Names from two rows: names over units, or a sample's name over its pair of columns."""
    units = _is_unit_row(lower)
    names, group = [], ""
    for top, bottom in zip(upper, lower, strict=True):
        group = top or group
        if names_axis(bottom) and (bottom == lower[0] or names_axis(top) or not units):
            names.append(_with_unit(top, bottom) if names_axis(top) else bottom)
        elif units or lower.count(bottom) > 1:
            names.append(group or bottom)
        else:
            names.append(bottom)
    return names


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[]")
    return name if unit.lower() in re.split(r"[\W_]", name.lower()) else f"{name} ({unit})"
