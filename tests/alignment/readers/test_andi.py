import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import netcdf_file

from alignment.readers import read, read_signal
from sweeps.errors import InputError


@pytest.mark.parametrize("file", ["agilent_hplc.cdf", "varian_chrom.CDF"])
def test_apexes_fall_where_the_instrument_found_them(file, shared_data):
    path = shared_data / "formats/andi" / file
    signal, stored = read_signal(path), netcdf_file(path, mmap=False).variables
    assert signal.values.astype(">f4").tobytes() in path.read_bytes()
    step, apex = signal.axis[1] - signal.axis[0], signal.axis[signal.values.argmax()]
    assert np.abs(stored["peak_retention_time"].data - apex).min() <= step
    assert signal.axis[-1] == pytest.approx(stored["actual_run_time_length"].getValue(), rel=0.003)


@pytest.mark.parametrize("file", ["ko15.CDF", "ko16.CDF"])
def test_scans_follow_scan_index_not_a_stale_point_count(file, shared_data):
    path = shared_data / "lcms/faahko" / file
    run, stored = read(path), netcdf_file(path, mmap=False).variables
    edges = stored["scan_index"].data[1:]
    masses = np.split(stored["mass_values"].data, edges)
    intensities = np.split(stored["intensity_values"].data.astype(float), edges)
    assert all((np.diff(scan) > 0).all() for scan in masses)  # so these are the true scans
    assert_allclose(run.times, stored["scan_acquisition_time"].data)
    assert_allclose(run.total().values, [scan.sum() for scan in intensities])
    ion = [y[np.abs(x - 496.25) < 0.3].sum() for x, y in zip(masses, intensities, strict=True)]
    assert_allclose(run.extracted(496.25, 0.3).values, ion)


def netcdf(variables, attributes=(), scales=()):
    stream = io.BytesIO()
    file = netcdf_file(stream, "w")
    for name, values in variables.items():
        file.createDimension(name, len(values))
        file.createVariable(name, "f", (name,))[:] = values
    for name, scale in dict(scales).items():
        file.variables[name].scale_factor = scale
    for name, value in dict(attributes).items():
        setattr(file, name, value)
    file.flush()
    return stream.getvalue()


def test_minutes_become_seconds_and_listed_times_are_used(saved):
    values = {"ordinate_values": [1, 5, 2, 1]}
    even = values | {"actual_sampling_interval": [0.1], "actual_delay_time": [1]}
    signal = read_signal(saved(netcdf(even, {"retention_unit": "Minutes"})))
    assert_allclose(signal.axis, [60, 66, 72, 78], rtol=1e-12)
    signal = read_signal(saved(netcdf(values | {"raw_data_retention": [1, 2, 4, 8]})))
    assert signal.axis.tolist() == [1, 2, 4, 8]


RUN = {
    "scan_acquisition_time": [1, 2, 3],
    "scan_index": [0, -1, 2],
    "point_count": [2, 0, 1],
    "mass_values": [400, 200, 300, 9.97e36],
    "intensity_values": [1, 2, 3, 9.97e36],
}


def test_scaled_descending_empty_and_padded_scans_are_read(saved):
    run = read(saved(netcdf(RUN, scales={"mass_values": 0.5})))
    assert run.scan_starts.tolist() == [0, 2, 2, 3]
    assert (run.mz.tolist(), run.intensity.tolist()) == ([100, 200, 150], [2, 1, 3])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (netcdf(RUN)[:-6], r"byte \d+: the netCDF file is truncated"),
        (netcdf(RUN | {"scan_index": [0, 2, 9]}), "scan 3: scan_index points outside"),
        (netcdf({"ordinate_values": [1, 2, 3, 1]}), "actual_sampling_interval is missing"),
        (netcdf(RUN | {"point_count": [2, 0, 2]}), "scan 3: .* not a finite number"),
        (netcdf({"rainfall": [1]}), "no ANDI chromatogram"),
    ],
    ids=["truncated", "index", "interval", "unwritten", "other"],
)
def test_a_fault_is_named(data, message, saved):
    with pytest.raises(InputError, match=message):
        read(saved(data))
