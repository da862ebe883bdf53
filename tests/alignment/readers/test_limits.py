"""Oversized, damaged and foreign files get a message, never a traceback."""

import gzip
import io
import random
import zipfile

import numpy as np
import pytest

from alignment.readers import LcmsRun, limits, read, read_rows
from sweeps.errors import InputError

TABLE = "time,a,b\n" + "".join(f"{i / 4},{i * i % 7}.5,{i % 3}\n" for i in range(30))


def test_gzip_that_expands_too_far_is_refused(saved):
    with pytest.raises(InputError, match="unpacks to more than 200 times its size"):
        read(saved(gzip.compress(b"1,2\n" * 1_000_000) * 20))


@pytest.mark.parametrize(
    ("limit", "message"),
    [("TEXT_BYTES", "MB, the limit"), ("TABLE_ROWS", "20 rows"), ("TABLE_CELLS", "20 cells")],
)
def test_a_table_past_a_limit_is_refused(limit, message, saved, monkeypatch):
    monkeypatch.setattr(limits, limit, 20)
    with pytest.raises(InputError, match=message):
        read(saved(TABLE))


@pytest.mark.parametrize("limit", ["ARRAY_BYTES", "RUN_POINTS", "XML_BYTES"])
def test_a_run_past_a_limit_is_refused(limit, mzml, saved, monkeypatch):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(InputError, match="the limit"):
        read(saved(mzml.document(mzml.spectrum(1, [1] * 200, [1] * 200, deflate=True))))


DOCTYPE = '<!-- <mzML> --><!DOCTYPE mzML [<!ENTITY time "1">]>'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_not_expanded(encoding, mzml, saved):
    text = mzml.document(mzml.spectrum("&time;", [100], [1])).replace("\n", "\n" + DOCTYPE, 1)
    with pytest.raises(InputError, match=r"line 2: .*entities are not expanded"):
        read(saved(text.encode(encoding)))


@pytest.mark.parametrize("padding", [0, 70_000])
def test_entities_are_not_expanded_in_a_workbook(padding, saved):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("xl/workbook.xml", " " * padding + DOCTYPE + "<workbook/>")
    with pytest.raises(InputError, match="entities are not expanded"):
        read(saved(stream.getvalue()))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(TABLE.encode(), mtime=0)[:-20], "truncated"),
        (b"PK\x03\x04 cut off", "truncated or damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"<!DOCTYPE html>\n<html><p>Not found</p></html>", "<html> markup"),
    ],
    ids=["gzip", "zip", "xls", "hdf", "html"],
)
def test_a_foreign_or_cut_file_is_named_for_what_it_is(data, message, saved):
    with pytest.raises(InputError, match=message):
        read(saved(data))


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path, message in [(tmp_path / "gone", "no such file"), (tmp_path, "is a folder")]:
        with pytest.raises(InputError, match=message):
            read(path)


PIECES = [*(bytes([x]) for x in b',;\t \n\r"-.e09\0\xff<>[]#'), b"nan", b"1e999", b"\n\n", b"time"]


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(1 + min(len(data), chance.choice([60, 2000, len(data)])))
        match chance.randrange(6):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + chance.choice([1, 5, 200])]
            case 2:
                data[at:at] = data[chance.randrange(at + 1) :][: chance.choice([3, 40])]
            case 3:
                data[at : at + 1] = chance.randbytes(1)
            case 4:
                data = data.replace(chance.choice(PIECES), chance.choice(PIECES))
            case 5:
                data[at:at] = chance.choice(PIECES)
    return bytes(data)


def assert_sound_or_refused(path):
    for reader in (read_rows, read):
        try:
            content = reader(path)
        except InputError as error:
            assert path.name in str(error) and len(str(error)) < 1500
            content = []
    for signal in [content.total()] if isinstance(content, LcmsRun) else content:
        assert len(signal.axis) == len(signal.values) > 0
        assert (signal.axis[1:] > signal.axis[:-1]).all() and np.isfinite(signal.values).all()


def samples(folder):
    files = ["mzml/tiny.pwiz.1.1.mzML", "mzml/pymzml_mini_numpress.chrom.mzML"]
    yield from ((folder / file).read_bytes() for file in [*files, "andi/varian_chrom.CDF"])
    yield from (text.encode() for text in [TABLE, TABLE.replace(",", " ").replace(".", ",")])
    for path in sorted(folder.glob("text/*")):
        start = path.read_bytes()[:3000]
        yield start.replace(b"4801", b"9").replace(b"3241", b"9").rpartition(b"\r")[0] or start
    yield b"Sampling Rate:\t2\t2\tHz\nTotal Data Points:\t4\t4\tPts.\n" + b"1\n5\n" * 4


def test_fuzzed_files_are_sound_or_refused(shared_data, saved):
    chance = random.Random(0)
    for sample in samples(shared_data / "formats"):
        for _ in range(40):
            assert_sound_or_refused(saved(mutated(sample, chance)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<mzML>" + "<a/>" * 1_200_000, "passes the limit"),
        ("<mzML><spectrum>" + "<scan>" * 1500 + "</scan>" * 1500 + "</spectrum></mzML>", "no MS1"),
        ("[Header]\n[LC Chromatogram(A)]\n# of Points,9\n", "line 2: this section has no data"),
    ],
    ids=["wide", "deep", "headless"],
)
def test_structure_without_data_is_refused(text, message, saved):
    with pytest.raises(InputError, match=message):
        read(saved(text))
