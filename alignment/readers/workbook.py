"""The cells of an Excel workbook."""

import io
import warnings
import zipfile
from typing import Any

from alignment.readers import limits
from alignment.readers.channels import find_channel, listing, shorten
from alignment.readers.delimited import text_grid
from alignment.readers.grid import Grid, check_size, extent, find_separator
from alignment.readers.source import Source
from alignment.readers.table import find_body
from alignment.readers.xml_stream import root_name
from sweeps.console import note
from sweeps.errors import InputError


def read_sheet(source: Source, channel: str | None) -> tuple[Grid, str | None]:
    """The sheet that `channel` names, else the first with a table; and what is left to choose."""
    import openpyxl

    content = io.BytesIO(source.content(limits.TEXT_BYTES))
    try:
        _check_archive(content, source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not used
            sheets = openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets
            return _choose(sheets, channel, source.label)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise InputError(
            f"{source.label}: the workbook is truncated or damaged ({str(error)[:100]})"
        ) from None


def _check_archive(content: io.BytesIO, source: Source) -> None:
    archive = zipfile.ZipFile(content)
    if not any(name.startswith("xl/workbook") for name in archive.namelist()):
        raise InputError(f"{source.label}: a zip archive, but no .xlsx workbook; unpack it first")
    unpacked = sum(part.file_size for part in archive.infolist())
    if unpacked > limits.TEXT_BYTES:
        raise InputError(
            f"{source.label}: unpacks to more than {limits.TEXT_BYTES // 1_000_000} MB, "
            "the limit for this format"
        )
    source.check_expansion(unpacked)
    for part in archive.infolist():
        with archive.open(part) as stream:
            head = stream.read(65_536)
        # Naming the root refuses any declaration before it, unless padding hides both.
        is_xml = head.lstrip(b"\0\xef\xbb\xbf\xfe\xff \t\r\n")[:1] in (b"<", b"")
        if head and is_xml and root_name(head, source.label) is None:
            raise InputError(
                f"{source.label}: {shorten(part.filename)} does not begin with an element; "
                "entities are not expanded"
            )


def _choose(sheets: list[Any], channel: str | None, label: str) -> tuple[Grid, str | None]:
    titles = [sheet.title for sheet in sheets]
    if channel is not None and len(sheets) > 1:
        title, _, column = channel.partition("/")
        if (found := find_channel(titles, title)) is not None:
            return _grid(sheets[found], label), column or None
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return _grid(visible[0], label), channel
    first = None
    for sheet in visible:
        grid = _grid(sheet, label)
        first = first if first and first.rows else grid
        if (body := find_body(grid)) and body.stop - body.start >= limits.FEWEST_POINTS:
            others = [other.title for other in visible if other is not sheet]
            note(f"note: read {grid.label}; --channel also takes the sheets {listing(others)}")
            return grid, channel
    return first or Grid(label, [], []), channel


def _grid(sheet: Any, label: str) -> Grid:
    label = f'{label}, sheet "{sheet.title}"'
    sheet.reset_dimensions()  # Some writers state a smaller range than they fill.
    rows, numbers, width = [], [], 1
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        width = max(width, len(values))
        check_size(number, width, label)
        cells = [repr(value) if type(value) is float else _text(value) for value in values]
        if any(cells):
            rows.append(cells)
            numbers.append(number)
    if all(extent(row) == 1 for row in rows):
        # A text file that Excel opened with the wrong separator has whole lines in column A.
        lines = [""] * max(numbers, default=0)
        for number, row in zip(numbers, rows, strict=True):
            lines[number - 1] = row[0]
        return text_grid(lines, find_separator(lines), label)
    width = max(map(extent, rows))
    return Grid(
        label,
        [row if len(row) == width else (row + [""] * width)[:width] for row in rows],
        numbers,
        ",",
        "row",
    )


def _text(value: object) -> str:
    return "" if value is None else " ".join(str(value).split())
