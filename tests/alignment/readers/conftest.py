import base64
import zlib

import numpy as np
import pytest


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def save(content, name="run.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


class Mzml:
    """Builds small synthetic mzML documents."""

    @staticmethod
    def term(accession, value="", unit=None, name=""):
        unit = f' unitAccession="{unit}"' if unit else ""
        return f'<cvParam accession="MS:{accession}" name="{name}" value="{value}"{unit}/>'

    def array(self, kind, values, dtype="<f8", deflate=False, packed=None, terms=""):
        data = np.asarray(values, dtype).tobytes() if packed is None else packed
        terms += self.term(kind) + self.term(
            {"<f8": 1000523, "<f4": 1000521, "<i4": 1000519}[dtype]
        )
        if deflate:
            data, terms = zlib.compress(data), terms + self.term(1000574)
        binary = base64.b64encode(data).decode()
        return f"<binaryDataArray>{terms}<binary>{binary}</binary></binaryDataArray>"

    def spectrum(
        self,
        time,
        mz,
        intensity,
        level=1,
        sign="+",
        unit="UO:0000010",
        name="s",
        arrays=None,
        **how,
    ):
        arrays = arrays or self.array(1000514, mz, **how) + self.array(1000515, intensity, **how)
        return (
            f'<spectrum id="{name}" defaultArrayLength="{len(mz)}">{self.term(1000511, level)}'
            f"{self.term(1000130 if sign == '+' else 1000129)}"
            f"<scanList><scan>{self.term(1000016, time, unit)}</scan></scanList>"
            f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
        )

    @staticmethod
    def document(*spectra):
        return (
            '<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml">'
            f"<run><spectrumList>\n{''.join(spectra)}</spectrumList></run></mzML>\n"
        )


@pytest.fixture(scope="session")
def mzml():
    return Mzml()
