"""Naming the formats that cannot be read, with the way to export each."""

import re
from pathlib import Path

from sweeps.io import unicode_encoding
from sweeps.plugin import InputError

_MZML = "convert it to mzML with ProteoWizard's msconvert"
_TEXT = "export it as text or ANDI (AIA) netCDF"
_THERMO = f"a Thermo .raw file; {_MZML} or ThermoRawFileParser"
_WATERS_PART = "a part of a Waters run; give the .raw folder that holds it"
_OLD_AGILENT = f"an Agilent file of a version that evosweep cannot read; in ChemStation, {_TEXT}"

_BY_START = {
    b"\x01\xa1F\x00i\x00n\x00": _THERMO,
    b"CDF\x05": "a 64-bit netCDF file; export it as classic ANDI netCDF or mzML",
    b"ABIF": "an Applied Biosystems trace (.fsa, .ab1); export it as text from GeneMapper",
    b"%PDF": "a PDF document; export the data as text",
    b"BZh91AY": "packed with bzip2; unpack it first",
    b"\xfd7zXZ": "packed with xz; unpack it first",
    b"7z\xbc\xaf": "packed with 7-Zip; unpack it first",
    b"Rar!\x1a": "packed with RAR; unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it first",
    b"\x1f\x8b": "gzipped twice; unpack it first",
    b"\x89PNG": "a picture; export the data as text",
    b"\xff\xd8\xff": "a picture; export the data as text",
    b"PAR1\x15": "a Parquet table; save it as CSV",
    b"\x93NUMPY": "a NumPy array; save it as CSV",
    b"MATLAB 5.0 MAT": "a MATLAB file; save it as CSV",
    b"MATLAB 7.3 MAT": "a MATLAB file; save it as CSV",
    b"CPYA ": "an Origin project; export the worksheet as CSV",
    b"CPYUA ": "an Origin project; export the worksheet as CSV",
    b"version https://git-lfs": "a Git LFS pointer, not the data; run `git lfs pull`",
}
# Many vendors share these containers, so the extension is asked first.
_BY_CONTAINER = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook or a vendor's binary file; save it as .xlsx or text",
    b"\x89HDF": "an HDF5 file (netCDF-4 or mzMLb); export it as classic ANDI netCDF or mzML",
    b"SQLite format 3": "an SQLite database; export the data as text or mzML",
    b"\x018\0\0": _OLD_AGILENT,
    b"\x0281\0": _OLD_AGILENT,
}
_BY_EXTENSION = {
    "lcd gcd": f"a Shimadzu LabSolutions data file; in LabSolutions, {_TEXT}",
    "qgd": "a Shimadzu GCMSsolution data file; export it as ANDI (AIA) netCDF or mzXML",
    "wiff wiff2 scan": f"a Sciex data file; {_MZML}",
    "baf tdf tsf yep tdf_bin tsf_bin": f"a Bruker MS data file; for its .d folder, {_MZML}",
    "cmb cmbx": f"a Chromeleon archive; in Chromeleon, {_TEXT}",
    "res result": "a UNICORN (ÄKTA) result; in UNICORN, export the curves as CSV",
    "uep": f"a Waters UNIFI archive; {_MZML}",
    "raw": f"a PerkinElmer TotalChrom or other .raw file; in its software, {_TEXT}",
    "dat": f"a binary .dat file, as EZChrom and Empower write; in its software, {_TEXT}",
    "run sms xms": f"a Varian workstation file; in the workstation, {_TEXT}",
    "prm": f"a DataApex Clarity chromatogram; in Clarity, {_TEXT}",
    "peg smp": "a LECO ChromaTOF file; in ChromaTOF, export it as ANDI-MS netCDF",
    "ch uv ms": _OLD_AGILENT,
    "sirslt rx amx": "an Agilent OpenLab result or method; give the injection's .dx file",
    "cg sp cd sd": "a part of an Agilent MassHunter run; give the .d folder that holds it",
    "spc": "a GRAMS or Shimadzu .spc spectrum; export it as text",
    "jdf": "a JEOL NMR file; in Delta, export it as JCAMP-DX",
    "mnova": "an Mnova document; export the spectrum as JCAMP-DX or text",
    "xls xlsb ods numbers": "an old .xls or other workbook; save it as .xlsx or text",
}
_CONTROL_CODES = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f]")
# Random bytes have about 50 control codes in so many, and damaged text a few.
_PROBED, _MOST_CONTROL_CODES = 512, 8


def named_format(label: str) -> str | None:
    """What a binary file is, to judge by its name."""
    name = Path(label).name.lower().removesuffix(".gz")
    if re.fullmatch(r"_(func|chro)\d+\.\w+", name):
        return _WATERS_PART
    extension = Path(name).suffix[1:]
    return next((what for known, what in _BY_EXTENSION.items() if extension in known.split()), None)


def refuse_if_foreign(head: bytes, label: str) -> None:
    """Let only text pass. Text with a stray zero byte passes too, and is refused as damaged."""

    def lookup(table: dict[bytes, str]) -> str | None:
        return next((what for start, what in table.items() if head.startswith(start)), None)

    text = head.decode(unicode_encoding(head) or "latin-1", "replace")[:_PROBED]
    what, container = lookup(_BY_START), lookup(_BY_CONTAINER)
    if not what and (
        container or len(_CONTROL_CODES.findall(text.rstrip("\0"))) > _MOST_CONTROL_CODES
    ):
        unknown = "a binary file in a format that evosweep does not know"
        what = named_format(label) or container or f"{unknown}; {_TEXT}, or as mzML"
    if what:
        raise InputError(f"{label}: this is {what}")


def folder_fault(folder: Path) -> str:
    """Why a folder that is no Agilent or Waters run cannot be read."""
    names = sorted(entry.name for entry in folder.iterdir())
    if any(re.fullmatch(r"(?i)analysis\.(baf|tdf|tsf|yep)", name) for name in names):
        return f"this is a Bruker .d folder; {_MZML}"
    if runs := [name for name in names if name.lower().endswith((".d", ".raw", ".dx"))]:
        return f"is a folder of runs, not one run; name them, as in {folder / runs[0]}"
    return "is a folder, but holds no Agilent, Waters or NMR data; name the files in it"
