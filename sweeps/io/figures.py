"""The look that all figures share. None of it touches pyplot or Matplotlib's global settings."""

from __future__ import annotations

import io
import warnings
from typing import TYPE_CHECKING, Any

from sweeps.io.tables import cell_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours for colour-blind readers; yellow, which is faint on white, comes last.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")


def literal(text: object) -> str:
    """A user's `text` in the form that Matplotlib draws unchanged.

    axes.set_title(literal("$5 to $10"))
    """
    escaped = cell_text(text).replace("$", r"\$")
    # A legend leaves out labels that start with an underscore.
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (9, 4), **layout: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches and its axes; `layout` goes to `Figure.subplots`.

        figure, (top, bottom) = new_figure(2, 1, sharex=True)

    It has `rows` by `columns` panels. With one panel, the axes are no array.
    """
    from sweeps.io.notebook import NotebookFigure

    figure = NotebookFigure(figsize=size, dpi=110, layout="constrained")
    axes = figure.subplots(rows, columns, **layout)
    for panel in figure.axes:
        panel.set_prop_cycle(color=PALETTE)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    return figure, axes


def figure_bytes(figure: Figure, format: str) -> bytes:
    """`figure` as a file's bytes. `format` is "png", or "svg" or "pdf" with text that stays text.

    Path("fit.svg").write_bytes(figure_bytes(figure, "svg"))
    """
    import matplotlib

    undated: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    file = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "0", "pdf.fonttype": 42}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(file, format=format, metadata=undated.get(format))
    return file.getvalue()
