"""Tables as aligned text, CSV, JSON and LaTeX. A user's text stays text in each."""

from __future__ import annotations

import json
import math
import os
import re
import unicodedata
from typing import TYPE_CHECKING, Any, Literal, get_args

from sweeps.errors import InputError, suggest
from sweeps.io.console import plain

if TYPE_CHECKING:
    import pandas as pd

Format = Literal["table", "csv", "json", "latex"]

_LONGEST_LIST = 60  # characters
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|\t")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    # After the \\ that ends a row, a bare [ or * would be read as its argument.
    | {character: "{" + character + "}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def format_table(frame: pd.DataFrame, format: str = "table") -> str:
    """`frame` as text, without its index.

        print(format_table(pd.DataFrame({"area": [1 / 3]}), "latex"))

    `format` is "csv" or "json", which keep every digit, or "table" or "latex", which show six.
    """
    if format == "table":
        return _aligned(frame)
    if format == "csv":
        return _inert(frame).to_csv(index=False, lineterminator="\n")
    if format == "json":
        names = [str(name) for name in frame.columns]
        rows = frame.astype(object).to_numpy().tolist()
        records = [dict(zip(names, map(_json_value, row), strict=True)) for row in rows]
        return json.dumps(records, indent=1, allow_nan=False) + "\n"
    if format == "latex":
        return _latex(frame)
    raise InputError(f"unknown format {format!r}; {suggest(format, get_args(Format))}")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `frame` to `path` as UTF-8, with no index and no cell that is a spreadsheet formula.

    write_csv(pd.DataFrame({"sample": ["=A1"]}), "samples.csv")
    """
    _inert(frame).to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def inert_text(text: str) -> str:
    """`text` for a CSV cell, which a spreadsheet will not run as a formula.

    inert_text("=A1"), inert_text("-1.5")  # "'=A1", "-1.5"
    """
    text = plain(text)
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def cell_text(value: Any) -> str:
    """One value on one line, as a person reads it; empty if it is missing."""
    value = _native(value)
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        return "[" + ", ".join(map(cell_text, value)) + "]"
    return plain(value).replace("\n", "\\n").replace("\t", "\\t")


def numeric_columns(frame: pd.DataFrame) -> list[bool]:
    """Which columns are set flush right."""
    return [dtype.kind in "iuf" for dtype in frame.dtypes]


def text_rows(frame: pd.DataFrame) -> list[list[str]]:
    """The header, then each row."""
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    return [[cell_text(value) for value in row] for row in rows]


def _native(value: Any) -> Any:
    """A plain Python value; None for each of the ways in which pandas says "missing"."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, tuple):
        return list(value)
    return None if isinstance(value, float) and math.isnan(value) else value


def _json_value(value: Any) -> Any:
    value = _native(value)
    if isinstance(value, list):
        return [_json_value(item) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"  # JSON has no such number
    return value if isinstance(value, bool | int | float | None) else str(value)


def _inert(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "iufb":
            column = frame.iloc[:, place]
            # A categorical maps each distinct text once.
            column = column if dtype.name == "category" else column.astype(object)
            frame.isetitem(place, column.map(_inert_cell, na_action="ignore"))
    return frame.set_axis([_inert_cell(name) for name in frame.columns], axis="columns")


def _inert_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return cell_text(value) if isinstance(_native(value), list) else value
    return inert_text(value)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    visible = (character for character in text if not unicodedata.combining(character))
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in visible)


def _shortened(text: str) -> str:
    """A long list would push the other columns off the screen. CSV and JSON keep all of it."""
    is_long_list = len(text) > _LONGEST_LIST and text[0] + text[-1] == "[]"
    return text[:_LONGEST_LIST].rpartition(" ")[0] + " ...]" if is_long_list else text


def _aligned(frame: pd.DataFrame) -> str:
    rows, right = text_rows(frame), numeric_columns(frame)
    rows = [[_shortened(text) for text in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])

    def padded(text: str, width: int, is_number: bool) -> str:
        gap = " " * (width - _width(text))
        return gap + text if is_number else text + gap

    return "".join("  ".join(map(padded, row, widths, right)).rstrip() + "\n" for row in rows)


def _latex(frame: pd.DataFrame) -> str:
    header, *body = (
        " & ".join(text.translate(_LATEX) for text in row) + r" \\" for row in text_rows(frame)
    )
    columns = "".join("r" if right else "l" for right in numeric_columns(frame))
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
