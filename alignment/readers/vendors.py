"""Text exports whose headers carry channels, scale factors or a count of points."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from alignment.readers.channels import choose_channel, recorded_signal
from alignment.readers.columns import table_content
from alignment.readers.delimited import read_table
from alignment.readers.grid import find_separator, split_line
from alignment.readers.numerals import decimal_marks, is_number, parse_column, parse_number
from alignment.readers.signals import LcmsRun, Signal
from alignment.readers.stacked import titled_blocks
from alignment.readers.table import Table, not_a_number
from alignment.readers.wavelengths import asked_wavelength, heading_wavelength, stated_wavelength
from sweeps.io import note
from sweeps.plugin import InputError

Content = list[Signal] | LcmsRun
_FIELD = "PDA 3D"
_SECTION = re.compile(r'"?\[(.+?)\]"?(?:[,;\t].*|\s*)')
_TRACE = re.compile(r"(?:\w+ )*?(?:Chromatogram|Status Trace) ?(?:\((.*)\))?|PDA 3D")
_HEADER_LINES = 400  # searched for a header, so that a long plain table is not read twice
_HUNDREDTHS = 10_000  # a larger wavelength is in hundredths of a nanometre, as most are


def read_text(lines: Sequence[str], label: str, name: str, channel: str | None) -> Content:
    """Read a vendor's export if it is one, and otherwise a plain table."""
    head = "\n".join(["", *(line[:24] for line in lines[:_HEADER_LINES])]).replace('\n"', "\n")

    def has(*starts: str) -> bool:
        return any("\n" + start in head for start in starts)

    if has("[Header]", "[LC Chromatogram", "[Chromatogram", "[PDA ") and (
        sections := _trace_sections(lines)
    ):
        return _labsolutions(lines, sections, label, name, channel)
    if has("Sampling Rate:") and has("Total Data Points:"):
        return _ezchrom(lines, label, name, channel)
    if has("Chromatogram Data:", "Raw Data:") and has("Data Points", "Channel"):
        return _chromeleon(lines, label, name, channel)
    if has('SampleName"') and lines[0].startswith('"'):
        return _empower(lines, label, name, channel)
    if has('Path","File"', "Path,File,", '#"') and (blocks := titled_blocks(lines)):
        return _stacked(lines, blocks, label, name, channel)
    try:
        table = read_table(lines, label)
    except InputError:  # Looking for titles in every plain table would double its time.
        if len(blocks := titled_blocks(lines)) < 2:
            raise
        return _stacked(lines, blocks, label, name, channel)
    return table_content(table, name, channel)


def _stacked(
    lines: Sequence[str], blocks: dict[str, range], label: str, name: str, channel: str | None
) -> Content:
    def block_table(span: range) -> Table:
        return read_table(
            [*lines[span.start : span.stop], *[""] * (span.stop < len(lines))],
            label,
            span.start + 1,
        )

    titles = list(blocks)
    if len(titles) == 1 and channel is not None:
        with suppress(InputError):  # The channel may be a column of the only table.
            return table_content(block_table(blocks[titles[0]]), name, channel)
    title = titles[choose_channel(titles, channel, label)]
    if title != titles[-1]:
        block_table(blocks[titles[-1]])  # A file cut off in a later channel is still cut off.
    if any(line.strip(' \t,;|"') for line in lines[blocks[titles[-1]].stop :]):
        note(f"note: {label}, line {blocks[titles[-1]].stop + 1}: the rest is left out")
    return _one_trace(block_table(blocks[title]), name, title)


def _fields(lines: Sequence[str], separator: str) -> dict[str, list[str]]:
    rows = (split_line(line, separator) for line in lines)
    return {row[0].rstrip(":"): [cell for cell in row[1:] if cell] for row in rows if row}


def _number(cell: str, what: str, label: str) -> float:
    """A positive number from a header, where a lone comma is a decimal mark."""
    value = parse_number(cell, "," if "," in cell and "." not in cell else ".")
    if not value > 0:
        raise InputError(f'{label}, "{what}": expected a positive number, not "{cell[:40]}"')
    return value


def _check_count(table: Table, declared: list[str]) -> None:
    digits = re.sub(r"\D", "", "".join(declared[:1]))[:12]
    if digits and len(table.lines) < int(digits):
        raise InputError(
            f"{table.label}, line {table.lines[-1]}: the data end after {len(table.lines)} of "
            f"{int(digits)} points; the file is truncated"
        )


def _trace_sections(lines: Sequence[str]) -> dict[str, range]:
    """The lines of each LabSolutions trace, detectors before pressures and temperatures."""
    titles = [
        (index, found[1])
        for index, line in enumerate(lines)
        if "[" in line and (found := _SECTION.fullmatch(line[:200]))
    ]
    stops = [index for index, _ in titles[1:]] + [len(lines)]
    sections: dict[str, range] = {}
    pairs = zip(titles, stops, strict=False)
    for (start, title), stop in sorted(
        pairs, key=lambda pair: ("Status" in pair[0][1], pair[0][1] == _FIELD)
    ):
        if trace := _TRACE.fullmatch(title):
            header = "\n".join(lines[start + 1 : min(stop, start + 14)])
            name = trace[1] or title
            if wavelength := re.search(r"(?m)^Wavelength ?\(nm\)\W+(\d+)", header):
                name += f" {wavelength[1]} nm"
            elif ion := re.search(r"(?m)^m/z[\t,;](.+)", header):
                name += f" {ion[1].strip()}"
            name += f" ({len(sections) + 1})" if name in sections else ""
            if not re.search(r"(?m)^# of Points\W+0\b", header):
                sections[name] = range(start + 1, stop)
    return sections


def _labsolutions(
    lines: Sequence[str], sections: dict[str, range], label: str, name: str, channel: str | None
) -> Content:
    def section_table(span: range) -> tuple[Table, dict[str, list[str]]]:
        section = [*lines[span.start : span.stop], *[""] * (span.stop < len(lines))]
        if not any(line.lstrip('"')[:1].isdecimal() for line in section[:_HEADER_LINES]):
            raise InputError(
                f"{label}, line {span.start}: this section has no data; is the file truncated?"
            )
        table = read_table(section, label, span.start + 1)
        fields = _fields(section[: table.lines[0] - span.start - 1], find_separator(section))
        _check_count(table, fields.get("# of Points") or fields.get("# of Time Axis Points", []))
        return table, fields

    wavelength = asked_wavelength(channel)
    exported = any(title.endswith(f" {wavelength or 0:g} nm") for title in sections)
    if wavelength and _FIELD in sections and not exported:
        title = _FIELD
    else:
        title = list(sections)[choose_channel(list(sections), channel, label)]
    span = sections[title]
    for other in sections.values():
        if other.stop == len(lines) and other != span:
            section_table(other)  # A file cut off in a later channel is still cut off.
    table, fields = section_table(span)
    first, *rest = fields.get("Intensity Multiplier") or ["1"]
    factor = ",".join([first, *filter(str.isdecimal, rest[:1])])  # split at a decimal comma
    table.columns[1:] *= _number(factor, "Intensity Multiplier", label)
    if title != _FIELD:  # MS traces repeat the intensity in per cent.
        return _one_trace(table.with_columns(0, 1), name, title)
    recorded = parse_column(table.names[1:], ".")
    recorded /= np.where(recorded > _HUNDREDTHS, 100, 1)
    if not len(recorded) or np.isnan(recorded).any():
        raise InputError(f"{label}, line {table.lines[0] - 1}: expected a row of wavelengths")
    table = replace(table, names=[table.names[0], *(f"{nm:g}" for nm in recorded)])
    return table_content(table, name, channel if wavelength else None, diode_array=True)


def _one_trace(table: Table, name: str, description: str) -> Content:
    """The table's signal, with the wavelength that the header gives it, if any."""
    content = table_content(table, name, None)
    if isinstance(content, list) and len(content) == 1 and (nm := stated_wavelength(description)):
        return [replace(content[0], wavelength=nm)]
    return content


def _chromeleon(lines: Sequence[str], label: str, name: str, channel: str | None) -> Content:
    starts = ("Chromatogram Data:", "Raw Data:")
    start = next(i for i, line in enumerate(lines) if line.lstrip('"').startswith(starts)) + 1
    fields = _fields(lines[:start], find_separator(lines[start:]))
    table = read_table(lines[start:], label, start + 1)
    _check_count(table, fields.get("Data Points", []))
    # Between time and value stands the step, or in a 3D field the integration time.
    field = [i for i, heading in enumerate(table.names) if i and heading_wavelength(heading)]
    if len(field) > 1:
        return table_content(table.with_columns(0, *field), name, channel, diode_array=True)
    values = [i for i, column in enumerate(table.columns) if i and np.isfinite(column).any()]
    if len(values) > 2:
        return table_content(table, name, channel)
    values = [i for i in values if not table.names[i].startswith("Step")]
    table = table.with_columns(0, *values[-1:])
    settings = [*fields.get("Channel", ["1"]), *fields.get("Signal Info", [])]
    description = " ".join(settings) or "1"
    choose_channel([description], channel, label)
    return _one_trace(table, name, description)


def _empower(lines: Sequence[str], label: str, name: str, channel: str | None) -> Content:
    """Waters quotes its header, as two rows or as a name and a value on each line."""
    separator = find_separator(lines)
    rows = [split_line(line, separator) for line in lines[:_HEADER_LINES]]
    start = next((i for i, line in enumerate(lines[:_HEADER_LINES]) if not line.startswith('"')), 0)
    if start == 0 or not any(rows[start]):
        return table_content(read_table(lines, label), name, channel)
    table = read_table(lines[start:], label, start + 1)
    if len(table.names) > 2:
        return table_content(table, name, channel, diode_array=True)
    fields = {row[0]: row[-1] for row in rows[:start] if row}
    if start == 2 and "Channel" in rows[0]:
        fields = dict(zip(rows[0], rows[1], strict=False))
    description = " ".join(filter(None, map(fields.get, ("Channel", "Channel Description")))) or "1"
    choose_channel([description], channel, label)
    return _one_trace(table, name, description)


def _ezchrom(lines: Sequence[str], label: str, name: str, channel: str | None) -> Content:
    """EZChrom and EZStart list one channel's values after another's, with no times."""
    rate_line = next(line for line in lines if line.lstrip('"').startswith("Sampling Rate:"))
    separator = next((mark for mark in "\t;," if mark in rate_line), "\t")
    start = 1 + max(
        i for i, line in enumerate(lines[:_HEADER_LINES]) if re.match(r'"?[A-Z][\w ]+:', line)
    )
    fields = _fields(lines[:start], separator)
    declared = [cell for cell in fields.get("Total Data Points", []) if is_number(cell)]
    counts = [int(_number(cell, "Total Data Points", label)) for cell in declared if cell != "0"]
    cells = {
        number: cell
        for number, line in enumerate(lines[start:], start + 1)
        if (cell := line.strip(f' "{separator}'))
    }
    if not counts or len(cells) != sum(counts):
        cause = "; the file is truncated" if len(cells) < sum(counts) else ""
        raise InputError(
            f"{label}, line {max(cells, default=start)}: the data end after {len(cells)} points, "
            f'but "Total Data Points" gives {sum(counts)}{cause}'
        )
    recorded = [index for index, cell in enumerate(declared) if cell != "0"]
    names = [f"Detector {chr(ord('A') + index % 26)}" for index in recorded]
    chosen = choose_channel(names, channel, label)

    def setting(key: str, default: str) -> str:
        values = fields.get(key) or [default]
        return values[recorded[chosen]] if recorded[chosen] < len(values) else values[0]

    rate, x_factor, y_factor = (
        _number(setting(key, "1"), key, label)
        for key in ("Sampling Rate", "X Axis Multiplier", "Y Axis Multiplier")
    )
    if abs(60 * x_factor - 1) < 1e-4:
        x_factor = 1 / 60  # written as 0.016667
    own = list(cells.items())[sum(counts[:chosen]) :][: counts[chosen]]
    texts = [cell for _, cell in own]
    [mark] = decimal_marks([texts], separator, lambda row, _: f"{label}, line {own[row][0]}")
    values = parse_column(texts, mark)
    for row in np.flatnonzero(np.isnan(values))[:1]:
        raise not_a_number(f"{label}, line {own[row][0]}", texts[row])
    axis = np.arange(len(values)) / rate * x_factor
    place = f'{label}, channel "{names[chosen]}"'
    return [recorded_signal(name, axis, values * y_factor, setting("X Axis Title", "time"), place)]
