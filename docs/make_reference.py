"""Write reference.md from the parameter models: `python docs/make_reference.py`."""

import importlib
import json
import typing
from pathlib import Path
from typing import Any

from sweeps.algorithms.base import Algorithm
from sweeps.parameters import Parameters
from sweeps.problems.standard import StandardFunction
from sweeps.registry import kinds, model_for

INTRODUCTION = """\
# Reference

Generated from the code by `docs/make_reference.py`. [Study files](studies.md) explains
blocks and axes. A list given for a parameter whose type includes "list" is one value, not an axis.
"""
TYPE_NAMES = {"int": "integer", "float": "number", "bool": "true or false", "str": "text"}
TYPE_NAMES |= {
    "Path": "path",
    "UserCode": "code",
    "DataFiles": "list",
    "dict": "table",
    "Any": "list",
    "tuple": "list",
    "list": "list",
}
PUBLIC_MODULES = ("sweeps", "sweeps.analysis", "alignment", "alignment.readers")
PLUG_IN_MODULES = ("sweeps.plugin", "sweeps.compiled", "sweeps.io")
SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def accepted(model: type[Parameters], name: str) -> str:
    words = []
    for kind in model.types_of(name):
        if typing.get_origin(kind) is typing.Literal:
            words += [f"`{choice}`" for choice in kind.__args__]
        elif kind is not type(None):
            words.append(TYPE_NAMES[(typing.get_origin(kind) or kind).__name__])
    for rule in model.model_fields[name].metadata:
        words += [
            f"{sign} {getattr(rule, key):g}" for key, sign in SIGNS.items() if hasattr(rule, key)
        ]
    return ", ".join(dict.fromkeys(words))


def default(field: Any) -> str:
    if field.is_required():
        return "required"
    return "" if field.default is None else f"`{json.dumps(field.default)}`"


def section(title: str, model: type[Parameters], omit: typing.Container[str] = ()) -> str:
    lines = [f"\n### {title}\n", (model.__doc__ or "").partition("\n\n")[0].strip(), ""]
    lines += ["| Parameter | Takes | Default | Meaning |", "|---|---|---|---|"]
    for name, field in model.model_fields.items():
        if name not in omit:
            cells = f"`{name}`", accepted(model, name), default(field), field.description
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def python_names() -> str:
    text = "\n## Python\n\n`help()` on each gives its arguments, its result and an example.\n"
    text += "An unusable result directory raises `results_schema.StoreError`, and an unusable\n"
    text += "cluster `cluster.ClusterError`.\n"
    for module in map(importlib.import_module, PUBLIC_MODULES):
        text += f"\n| In `{module.__name__}` | Is |\n|---|---|\n"
        for name in sorted(module.__all__):
            if callable(value := getattr(module, name)):
                summary = " ".join(value.__doc__.partition("\n\n")[0].split())
                text += f"| `{name}` | {summary} |\n"
    text += "\n| For [plug-ins](plug-ins.md#the-interface) | Names |\n|---|---|\n"
    for module in map(importlib.import_module, PLUG_IN_MODULES):
        names = ", ".join(f"`{name}`" for name in sorted(module.__all__))
        text += f"| `{module.__name__}` | {names} |\n"
    return text


def reference() -> str:
    problems = {kind: model_for("problem", kind) for kind in sorted(kinds("problem"))}
    standard = {k: model for k, model in problems.items() if issubclass(model, StandardFunction)}
    text = INTRODUCTION + "\n## Algorithms\n" + section("Every algorithm", Algorithm)
    for kind in kinds("algorithm"):
        text += section(f"`{kind}`", model_for("algorithm", kind), omit=Algorithm.model_fields)
    text += "\n## Problems\n"
    text += "".join(section(f"`{k}`", model) for k, model in problems.items() if k not in standard)
    text += section("Test functions", StandardFunction) + "\n| `kind` | Box |\n|---|---|\n"
    text += "".join(f"| `{k}` | {m.box[0]:g} to {m.box[1]:g} |\n" for k, m in standard.items())
    return text + python_names()


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
