"""`evosweep studies`."""

from typing import Annotated

import typer

from sweeps.errors import InputError, suggest
from sweeps.study import bundled


def studies(
    name: Annotated[str | None, typer.Argument(help="Print this study, to copy and edit.")] = None,
) -> None:
    """List the bundled studies, or print one."""
    texts = bundled.studies()
    if name is None:
        width = max(map(len, texts))
        for study, text in texts.items():
            print(f"{study:<{width}}  {text.splitlines()[0].lstrip('# ')}")
    elif name.lower() in texts:
        print(texts[name.lower()], end="")
    else:
        raise InputError(f"no bundled study is called {name}; {suggest(name, texts)}")
