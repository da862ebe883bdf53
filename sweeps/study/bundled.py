"""The studies that come with evosweep and its plug-ins."""

from importlib import metadata, resources
from pathlib import Path


def bundled_studies() -> dict[str, Path]:
    """Each study's file by name."""
    plug_ins = [point.module for point in metadata.entry_points(group="evosweep.studies")]
    folders = [Path(str(resources.files(package))) for package in (*plug_ins, "sweeps.studies")]
    return dict(sorted((file.stem, file) for folder in folders for file in folder.glob("*.toml")))


def description(study: Path) -> str:
    """A bundled study's first line is a comment that describes it."""
    return study.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
