"""Synthetic records in the toolbox's layout, whose true coefficients are known."""

import os

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from foldtrack.logs.history import campaign_of
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import Notice, Point
from foldtrack.results.bristol import record
from foldtrack.results.bristol.record import convert
from foldtrack.results.run import Run
from foldtrack.wiring.importing import import_record

RATE = 5000
LAYOUT = {"n_modes": 7, "idx_DC": 9, "idx_sin": np.arange(2, 9), "idx_cos": np.arange(10, 17)}


def stored(mean=0.0, **terms):
    """Coefficients as the rig lays them out: `sin3=1` is the sine of the third harmonic."""
    values = np.zeros(16)
    values[8] = mean
    for name, value in terms.items():
        values[int(name[3:]) + (8 if name.startswith("cos") else 0)] = value
    return values


def entry(size=1.0, frequency=18.37, samples=2000, without=(), **changes):
    """7.35 periods of 272.2 samples. Of 0.05·sin 3ωt in `out`, 0.02 is feed-forward."""
    phase = (1.3 + 2 * np.pi * frequency / RATE * np.arange(samples)) % (2 * np.pi)
    x = 0.2 + size * (0.6 * np.cos(phase) + 0.8 * np.sin(phase)) + 0.1 * np.sin(3 * phase)
    fields = {
        "forcing_freq": frequency,
        "forcing_coeffs": stored(sin3=0.02),
        "x_coeffs_ave": stored(0.2, cos1=0.6 * size, sin1=0.8 * size, sin3=0.1),
        "time_mod_2pi": phase,
        "x": x,
        "x_target": x + 0.3 * np.sin(phase) + 0.004 * np.cos(2 * phase),
        "out": size / 4 * np.cos(phase) + 0.05 * np.sin(3 * phase) + 0.04 * np.cos(9 * phase),
        "timestamp": [2016, 5, 9, 14, 10, size],
    }
    return {name: value for name, value in (fields | changes).items() if name not in without}


def save(path, *entries, variable="exp", compress=False, **fields):
    data = np.array([tuple(e.values()) for e in entries], [(name, object) for name in entries[0]])
    experiment = {
        "name": "sweep",
        "timestamp_created": [2016, 5, 9, 14, 9, 0],
        "fourier": LAYOUT,
        "par": {"sample_freq": RATE},
        "data": data,
    }
    savemat(path, {variable: experiment | fields}, do_compression=compress)
    return path


def save_as_7_3(path, *entries):
    """As MATLAB lays it out: an array of structs has, in each field, references to the values."""

    def store(group, name, value):
        if isinstance(value, dict):
            stored, kind = group.create_group(name), "struct"
            for key, member in value.items():
                store(stored, key, member)
        elif isinstance(value, str):
            letters = np.array([[ord(letter)] for letter in value], "u2")
            stored, kind = group.create_dataset(name, data=letters), "char"
        else:
            column = np.reshape(value, (-1, 1)).astype(float)
            data = column if column.size else np.zeros(2, "u8")  # an empty one holds its shape
            stored, kind = group.create_dataset(name, data=data, compression="gzip"), "double"
            if not column.size:
                stored.attrs["MATLAB_empty"] = np.uint8(1)
        stored.attrs["MATLAB_class"] = np.bytes_(kind)
        return stored

    created, several = [2016, 5, 9, 14, 9, 0], len(entries) > 1
    experiment = {"name": "sweep", "timestamp_created": created, "fourier": LAYOUT}
    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, "exp", experiment | {"data": {} if several else entries[0]})
        values = file.create_group("#refs#")
        for key in entries[0] if several else ():
            found = [[store(values, f"{key}{n}", one[key]).ref] for n, one in enumerate(entries)]
            file["exp/data"].create_dataset(key, data=found, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def converted(path):
    records = convert(path)
    points = [found for found in records if isinstance(found, Point)]
    return points, " ".join(found.text for found in records if isinstance(found, Notice))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record.mat"


def test_a_record_becomes_a_run(path, tmp_path):
    save(path, entry(1), entry(2), entry(3), compress=True)
    run = Run(import_record(path, tmp_path / "run"))
    assert run.branch["response_amplitude"] == pytest.approx([1, 2, 3], abs=1e-9)
    assert run.branch["forcing_amplitude"] == pytest.approx([0.25, 0.5, 0.75], abs=1e-9)
    assert run.branch["rig_seconds"] == pytest.approx([61, 62, 63])
    assert np.isnan(run.branch["stable"]).all()
    assert (run.summary["job"], run.summary["status"]) == ("import", "finished")
    assert (run.summary["parameter"], run.summary["warnings"]) == ("forcing_amplitude", [])
    assert run.campaign.plant == {"model": "none"}
    orbit = run.orbit(1)
    control = 0.03 * np.sin(3 * orbit["phase"]) + 0.04 * np.cos(9 * orbit["phase"])
    assert orbit["command"] == pytest.approx(control, abs=1e-6)
    assert (tmp_path / "run" / "diagram.png").is_file()


@pytest.mark.parametrize(("frequency", "samples"), [(18.37, 2000), (18.37, 300), (250.0, 50)])
def test_coefficients_need_no_whole_number_of_periods(path, frequency, samples):
    wrong = stored(cos1=9)  # the raw samples count, not the rig's own figures
    (point,), _ = converted(save(path, entry(1, frequency, samples, x_coeffs_ave=wrong)))
    assert point.coefficients == pytest.approx([0.2, 0.6, 0.8, 0, 0, 0, 0.1] + [0] * 8, abs=1e-9)
    assert point.control_rms == pytest.approx(0.05 / np.sqrt(2))
    assert point.unsolved_rms == pytest.approx(0.04 / np.sqrt(2))
    assert point.residual == pytest.approx(0.004)


@pytest.mark.parametrize("entries", [[entry(2)], [entry(1), entry(2, out=[]), entry(3, x="text")]])
def test_a_file_of_version_7_3_gives_what_an_older_one_does(path, tmp_path, entries):
    points, warnings = converted(save_as_7_3(path, *entries))
    older, same = converted(save(tmp_path / "older.mat", *entries))
    assert (repr(points), warnings) == (repr(older), same)
    assert points[-1].response_amplitude == pytest.approx(2)
    assert campaign_of(convert(path)[0]).name == "sweep"


def test_the_phase_counts_from_the_drive_and_not_from_the_rigs_clock(path, tmp_path):
    late = entry(time_mod_2pi=(entry()["time_mod_2pi"] + 2.0) % (2 * np.pi))
    run = Run(import_record(save(path, entry(), late), tmp_path / "run"))
    assert run.branch["response_phase"] == pytest.approx([-np.arctan2(0.8, 0.6)] * 2)
    assert list(run.branch["stability_source"]) == ["", ""]


def test_a_record_whose_frequency_varies_is_a_branch_in_frequency(path):
    start, *_ = convert(save(path, entry(1, 18.0), entry(2, 19.0), variable="backbone"))
    assert campaign_of(start).continuation.parameter == "frequency"


@pytest.mark.parametrize(
    ("missing", "warning"),
    [
        (("forcing_freq", "x_coeffs_ave", "forcing_coeffs", "timestamp", "x_target"), ""),
        (("time_mod_2pi",), "phases count from the first sample"),
        (("x", "x_target", "out", "time_mod_2pi"), "`x_coeffs_ave` stands in"),
        (("out",), "remaining control is unknown"),
    ],
)
def test_other_fields_give_the_same_orbit_and_say_what_was_missing(path, missing, warning):
    (point,), warnings = converted(save(path, entry(without=missing, laser=[1, 2])))
    assert (point.response_amplitude, point.coefficients[0]) == pytest.approx((1, 0.2))
    assert point.parameters[1] == pytest.approx(18.37)
    assert warning in warnings
    assert bool(warnings) == bool(warning)
    assert np.isnan(point.control_rms) == ("out" in missing)


def test_without_phases_the_rate_allows_for_downsampling(path):
    thinned = entry(without=("time_mod_2pi", "x_target", "out"))
    thinned["x"] = thinned["x"][::3]
    (point,), _ = converted(save(path, thinned, opt={"downsample": 2}))
    assert point.response_amplitude == pytest.approx(1)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (entry(x=np.full(2000, np.nan)), "`x` holds NaN"),
        (entry(x=np.zeros(10)), "`x` has 10 samples for 2000 phases"),
        (entry(x="text"), "`x` is not a vector of real numbers"),
        (entry(samples=200), "its samples do not cover a forcing period"),
        (entry(forcing_freq=0), "`forcing_freq` is 0 Hz"),
        (entry(forcing_coeffs=[1, 2]), "`forcing_coeffs` does not fit"),
    ],
)
def test_a_bad_point_is_left_out_and_named(path, bad, cause):
    points, warnings = converted(save(path, entry(1), bad, entry(3)))
    assert [(p.number, round(p.response_amplitude)) for p in points] == [(0, 1), (1, 3)]
    assert f"data(2) cannot be used: {cause}" in warnings


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"time,x\n0,1\n" * 40, "is not a MAT-file"),
        (b"MATLAB 5.0 MAT-file", "header is broken"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "damaged or truncated"),
        (b"\x89HDF\r\n\x1a\n" + bytes(600), "is not a MAT-file .* '-v7'"),
        (None, "No such file"),
    ],
)
def test_a_wrong_file_is_named_as_such_and_leaves_nothing(path, tmp_path, content, cause):
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        import_record(path, tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"t": [1, 2], "y": [3, 4]}, "its variables are: t, y"),
        ({"exp": {"data": []}}, "holds no points"),
        ({"exp": {"data": {"volts": [1, 2]}}}, "no `forcing_freq`; its fields are: volts"),
        ({"exp": {"data": {"x": 1}, "par": {"sample_freq": "fast"}}}, "`sample_freq` is not"),
    ],
)
def test_another_programs_file_is_told_from_a_record(path, variables, cause):
    savemat(path, variables)
    with pytest.raises(InputError, match=cause):
        convert(path)


@pytest.mark.parametrize("compress", [False, True])
def test_a_truncated_file_is_called_damaged(path, compress):
    whole = save(path, entry(), compress=compress).read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="damaged or truncated"):
        convert(path)


class Crash:
    """Ends the process that receives it, as some damage does to scipy's reader."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_crash_of_the_reader_is_called_damage(path, tmp_path, monkeypatch):
    monkeypatch.setattr(record, "convert", Crash())
    with pytest.raises(InputError, match="crashed the MAT-file reader"):
        import_record(save(path, entry()), tmp_path / "run")


def test_an_existing_directory_is_not_touched(path, tmp_path):
    def contents():
        return {file: file.is_dir() or file.read_bytes() for file in tmp_path.rglob("*")}

    source, before = save(path, entry()), contents()
    with pytest.raises(InputError, match="not empty"):
        import_record(source, tmp_path)
    assert contents() == before
