"""`evosweep studies`."""

from typing import Annotated

import typer

from sweeps.errors import InputError, suggest
from sweeps.study.bundled import bundled_studies, description


def studies(
    name: Annotated[str | None, typer.Argument(help="Print this study, to copy and edit.")] = None,
) -> None:
    """List the bundled studies, or print one."""
    bundled = bundled_studies()
    if name is None:
        width = max(map(len, bundled))
        for study, file in bundled.items():
            print(f"{study:<{width}}  {description(file)}")
    elif name.lower() in bundled:
        print(bundled[name.lower()].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"no bundled study is called {name}; {suggest(name, bundled)}")
