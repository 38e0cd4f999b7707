import csv
import json
import math
import shutil
import sqlite3
import subprocess
import tracemalloc
from contextlib import closing

import msgspec
import numpy as np
import pytest
from scipy.io import loadmat

from foldtrack.logs.history import History
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import Chosen, Loss, ZeroShift
from foldtrack.results.export import matlab
from foldtrack.results.export.formats import export
from foldtrack.results.export.samples import parse_span
from tests.firmware.conftest import require
from tests.invented import (
    END,
    FOLD,
    branch,
    changed,
    fold_curve,
    orbit,
    signal,
    start,
    traces,
    write,
)

ALL = (0, math.inf)
COUNT = 2**-16
every_format = pytest.mark.parametrize("form", ["csv", "mat", "npz"])


def cell(text):
    try:
        return float(text or "nan")
    except ValueError:
        return text


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    if path.stem in ("units", "about"):
        return {key: [value] for key, value in rows}
    return {name: [cell(row[i]) for row in rows] for i, name in enumerate(header)}


def read(path):
    """Any export as flat lists by `table.column`."""
    if path.suffix == ".npz":
        with np.load(path) as archive:
            return {key: archive[key].ravel().tolist() for key in archive}
    if path.suffix == ".mat":
        groups = {k: v for k, v in loadmat(path, simplify_cells=True).items() if k[0] != "_"}
    else:
        groups = {file.stem: read_csv(file) for file in path.iterdir()}
    return {
        f"{group}.{name}": np.ravel(values).tolist()
        for group, members in groups.items()
        for name, values in members.items()
    }


def damage(directory, statement):
    with closing(sqlite3.connect(directory / "journal.sqlite")) as connection, connection:
        connection.execute(statement)


@every_format
def test_an_export_holds_points_bifurcations_orbits_and_units(tmp_path, form):
    begin = start(name="Träger", folds={"parameter": "amplitude"}, units={"command": "m/s²"})
    loss = Loss(reason="kick", **orbit(1))
    history = write(tmp_path, begin, *branch(measured=True), *fold_curve(), loss, END)
    journal = (tmp_path / "journal.sqlite").read_bytes()
    found = read(export(history, form))
    s = np.linspace(-1.4, 1.4, 30)
    assert found["points.forcing_frequency"] == pytest.approx(2 + s**3 - s, rel=1e-14)
    assert found["points.stable"] == list(np.abs(s) > FOLD)
    assert np.isnan(found["points.held_parameter"]).all()
    assert found["bifurcations.kind"] == ["fold", "fold"]
    assert found["bifurcations.response_amplitude"] == [2 - FOLD, 2 + FOLD]
    s_of_sample = s[np.array(found["orbits.point"], dtype=int)]
    wave = s_of_sample / 10 + (2 + s_of_sample) * np.cos(found["orbits.phase"])
    assert len(wave) == 30 * 64
    assert found["orbits.response"] == pytest.approx(wave, abs=1e-6)
    assert found["coefficients.cosine"][:2] == pytest.approx([-0.14, 0.6])
    assert found["multipliers.real"][1::2] == [0.1] * 30
    assert (len(found["folds.curve"]), found["losses.reason"]) == (6, ["kick"])
    assert (found["units.command"], found["units.forcing_frequency"]) == (["m/s²"], ["Hz"])
    assert found["about.name"] == ["Träger"]
    assert "samples.response" not in found
    assert (tmp_path / "journal.sqlite").read_bytes() == journal


@every_format
def test_an_export_holds_phases_sources_choices_and_zero_shifts(tmp_path, form):
    points = changed(branch(), seems_stable={1: False, 2: True}, control_share={0: 0.02})
    choice = Chosen(values={"control.gain": 2.5}, findings="a resonance at 2 Hz")
    history = write(tmp_path, start(), choice, *points, ZeroShift(size=0.25, period=9), END)
    path = export(history, form)
    found = read(path)
    assert found["points.response_phase"] == [0] * 30
    assert found["bifurcations.response_phase"] == [0, 0]
    assert found["units.response_phase"] == ["rad"]
    assert found["points.control_share"][:2] == pytest.approx([0.02, math.nan], nan_ok=True)
    first, empty, third = found["points.stability_source"][:3]
    assert first == third == "inferred"
    assert list(empty) == list("nan" if form == "csv" else "")  # as `cell` reads an empty one
    assert (found["zero_shifts.zero_shift"], found["units.zero_shift"]) == ([0.25], ["mm"])
    assert json.loads(found["about.chosen"][0]) == choice.values
    assert found["about.findings"] == [choice.findings]


@every_format
def test_a_run_without_points_gives_empty_tables(tmp_path, form):
    found = read(export(write(tmp_path, start(), END), form))
    assert found["points.mean"] == found["bifurcations.kind"] == found["orbits.response"] == []


@every_format
def test_raw_samples_are_those_of_the_range_across_a_resume(tmp_path, form):
    first = list(traces(4))
    first[3] = msgspec.structs.replace(first[3], lost=(5,))
    again = msgspec.structs.replace(start(), number=1, period=4, rig_seconds=2.0)
    history = write(tmp_path, start(), *first, again, *traces(4, first_period=4), END)
    found = read(export(history, form, span=(1.25, 3.0)))
    sample = np.arange(160, 384)
    response, commands = signal(sample)
    assert found["samples.rig_seconds"] == pytest.approx(sample / 128)
    assert found["samples.period"] == list(sample // 64)
    assert found["samples.session"] == list(sample // 256)
    assert found["samples.command"] == pytest.approx(commands, abs=1e-8)
    (lost,) = np.flatnonzero(np.isnan(found["samples.count"]))
    assert sample[lost] == 3 * 64 + 5
    misses = np.abs(found["samples.response"] - response)
    assert misses[lost] < 0.005
    assert np.delete(misses, lost).max() < COUNT


@every_format
def test_raw_samples_are_streamed(tmp_path, form):
    def peak(periods):
        history = write(tmp_path / str(periods), start(), *traces(periods), END)
        tracemalloc.start()
        try:
            export(history, form, span=ALL)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # loads what the format needs
    # The journal's own 8 bytes a sample are read 500 periods at a time; an export has 56.
    assert peak(250) - peak(50) < 200 * 64 * 25


def test_a_damaged_journal_gives_the_rest_and_says_so(tmp_path):
    write(tmp_path, start(), *traces(6), *branch(), END)
    damage(tmp_path, "UPDATE events SET crc = 0 WHERE id = 9")
    damage(tmp_path, "UPDATE messages SET crc = 0 WHERE id = 4")
    history = History(tmp_path)
    found = read(export(history, "npz", span=ALL))
    assert found["points.point"] == [0, *range(2, 30)]
    assert sorted(set(found["samples.period"])) == [0, 1, 3, 4, 5]
    assert found["samples.rig_seconds"][128] == pytest.approx(1.5)
    assert found["samples.response"][-64:] == pytest.approx(signal(np.arange(64))[0], abs=COUNT)
    assert len(history.problems) == 2
    assert found["about.warnings"] == ["\n".join(history.problems)]


def test_a_truncated_or_newer_journal_gives_what_can_be_read(tmp_path):
    write(tmp_path, start(), *branch(300), END)
    damage(tmp_path, "PRAGMA user_version = 99")
    journal = tmp_path / "journal.sqlite"
    journal.write_bytes(journal.read_bytes()[:100_000])
    found = read(export(History(tmp_path), "mat", span=ALL))
    assert 50 < len(found["points.point"]) < 300
    assert found["samples.count"] == []
    assert "truncated" in found["about.warnings"][0]
    assert "upgrade foldtrack" in found["about.warnings"][0]


def test_octave_reads_every_letter_and_number(tmp_path):
    require(shutil.which("octave-cli"), "GNU Octave")
    begin = start(name="Träger 梁 🙂", units={"command": "m/s²"})
    loss = Loss(reason="5 µm ± 1", **orbit(1))
    path = export(write(tmp_path, begin, *traces(2), *branch(), loss, END), "mat", span=ALL)
    code = """
        load export.mat
        disp(jsonencode({about.name, units.command, losses.reason, bifurcations.kind, ...
            about.notes, size(orbits.response), orbits.response(2, 3), samples.command(70), ...
            size(folds.curve), points.stability_source{1}}))
    """
    command = ["octave-cli", "--no-init-file", "--no-history", "--eval", code]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    name, ours = r"Träger 梁 \U0001f642", read(path)
    assert json.loads(done.stdout) == [
        *(name, "m/s²", ["5 µm ± 1"], ["fold", "fold"], "", [30, 64]),
        pytest.approx(ours["orbits.response"][64 + 2]),
        pytest.approx(signal(69)[1]),
        *([0, 1], "inferred"),
    ]
    assert ours["about.name"] == [name]


def test_a_name_is_no_formula_and_a_constant_is_a_valid_matlab_name(tmp_path):
    begin = start(name="=1+1", plant={"model": "none", "β": 1.0}, continuation={"parameter": "β"})
    point = msgspec.structs.replace(next(branch()), parameters=(1.0, 2.0, 3.0))
    history = write(tmp_path, begin, point, END)
    assert read(export(history, "csv"))["about.name"] == ["'=1+1"]
    assert read(export(history, "mat"))["points.u03b2"] == [3.0]


@pytest.mark.parametrize(
    ("form", "out", "cause"),
    [
        ("mat", "journal.sqlite", "must end in .mat"),
        ("csv", "journal.sqlite", "it is a file"),
        ("csv", "points.csv", "name a directory"),
        ("npz", "journal.sqlite/a/b.npz", "choose a place with --out"),
    ],
)
def test_an_unfit_output_path_is_refused(tmp_path, form, out, cause):
    with pytest.raises(InputError, match=cause):
        export(write(tmp_path), form, tmp_path / out)
    assert len(History(tmp_path).points) == 30


def test_samples_that_cannot_be_given_leave_no_file(tmp_path, monkeypatch):
    history = write(tmp_path / "a", start(), *traces(4), END)
    with pytest.raises(InputError, match="the run has 2 s"):
        export(history, "npz", tmp_path / "out", (5, 6))
    with pytest.raises(InputError, match="has no raw samples"):
        export(write(tmp_path / "b"), "csv", tmp_path / "out", ALL)
    monkeypatch.setattr(matlab, "_LARGEST_VARIABLE", 1000)
    with pytest.raises(InputError, match="256 samples pass a MAT-file's limit"):
        export(history, "mat", tmp_path / "out", ALL)
    assert not list((tmp_path / "out").iterdir())


def test_ranges():
    spans = [parse_span(text) for text in ("1.5:3", "2:", ":4", "ALL")]
    assert spans == [(1.5, 3), (2, math.inf), (0, 4), ALL]
    for text in ("", "5", "3:1", "-1:2", "a:b", "nan:1", "1:2:3"):
        with pytest.raises(InputError, match="such as 60:90"):
            parse_span(text)
