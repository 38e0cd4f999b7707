import errno
import math

import numpy as np
import pytest
import pyuff
from msgspec.structs import replace
from typer.testing import CliRunner

from foldtrack.cli.main import build_app
from foldtrack.logs.history import History
from foldtrack.protocols.errors import InputError
from foldtrack.results.export import functions
from foldtrack.results.export.formats import export
from tests import support
from tests.invented import END, branch, changed, signal, start, traces, write
from tests.view import structures

GENERAL, TIME, FRF = 0, 1, 4


def exported(history, span=None):
    file = pyuff.UFF(str(export(history, "uff", span=span)))
    return [file.read_sets(number) for number in range(2, file.get_n_sets())]


def of(records, ordinate):
    return [record for record in records if record["ordinate_axis_lab"] == ordinate]


def test_a_folded_response_is_three_frequency_responses_that_rise(tmp_path):
    history = structures.response(tmp_path)
    records = exported(history)
    pieces = of(records, "response")
    assert [piece["id5"].split(", ")[-1] for piece in pieces] == ["stable", "unstable", "stable"]
    assert len({len(record["x"]) for record in records}) == 1  # as sdynpy needs
    measured = np.array([point.parameters[1] for point in history.points])
    apart = abs(np.concatenate([piece["x"] for piece in pieces])[:, None] - measured)
    assert apart.min(axis=0).max() < 6e-5  # every point is there
    assert apart.min(axis=1).max() < 1e-3  # and what fills a piece up lies right beside one
    force = history.points[0].parameters[0]
    for piece, tip in zip(pieces, of(records, "tip"), strict=True):
        assert (piece["func_type"], piece["abscissa_spacing"]) == (FRF, 0)
        assert piece["z_axis_value"] == pytest.approx(force, rel=1e-5)
        assert np.all(np.diff(piece["x"]) > 0)
        truth = list(map(structures.stiffness, force * abs(piece["data"]), piece["x"]))
        assert 1 / piece["data"] == pytest.approx(truth, rel=1e-3)
        nearest = measured[abs(tip["x"][:, None] - measured).argmin(axis=1)]
        shape = -structures.SHAPE * (math.tau * nearest) ** 2
        assert tip["data"] == pytest.approx(shape * piece["data"], rel=1e-5)
    axes = ("abscissa", "ordinate", "orddenom")
    assert [tip[f"{axis}_spec_data_type"] for axis in axes] == [18, 12, 13]
    assert [tip[f"{axis}_axis_units_lab"] for axis in axes] == ["Hz", "m/s^2", "N"]
    assert (tip["rsp_node"], tip["ref_node"], tip["ref_ent_name"]) == (3, 2, "force")


def test_a_piece_of_one_point_is_filled_up_even_into_the_next_decade():
    def piece(*x):
        return functions.Function("general", "", "", np.array(x), np.array(x), "", "")

    short, _ = functions.of_one_length([piece(9.99998), piece(*range(1, 7))])
    assert list(short.x) == [9.99998, 9.99999, 10, 10.0001, 10.0002, 10.0003]
    assert list(short.y) == [9.99998] * 6


def test_the_header_names_the_run_and_the_units_are_si(tmp_path):
    header, units = pyuff.UFF(str(export(write(tmp_path), "uff"))).read_sets([0, 1])
    assert (header["description"], header["program"][:9]) == ("An S-shaped branch", "foldtrack")
    assert [units[key] for key in ("units_code", "length", "force")] == [1, 1, 1]


def places(record):
    return [record[key] for key in ("rsp_node", "rsp_dir", "ref_node", "ref_dir")]


def test_the_drive_point_is_one_node_and_no_other_sensor_takes_that(tmp_path):
    there = {"node": 1, "direction": "-Z"}
    records = exported(structures.backbone(tmp_path, response=there, drive=there))
    assert places(of(records, "response")[0]) == [1, -3, 1, -3]
    assert places(of(records, "tip")[0]) == [2, 1, 1, -3]


def export_with(directory, *settings):
    words = ["export", str(directory), "--format", "uff", *(f"--set={each}" for each in settings)]
    return CliRunner().invoke(build_app(), words, catch_exceptions=False)


def test_a_stored_run_is_given_its_places_and_units_on_export(tmp_path):
    write(tmp_path, start(units={}), *branch(), END)
    assert "--set response.unit=" in export_with(tmp_path).stderr
    settings = "response.node=7", "response.direction=+ry", "response.unit=rad", "drive.unit=N"
    assert not export_with(tmp_path, *settings, "drive.node=7").stderr
    record = pyuff.UFF(str(tmp_path / "export.uff")).read_sets(2)
    assert places(record) == [7, 5, 7, 1]
    assert (record["ordinate_axis_units_lab"], record["orddenom_axis_units_lab"]) == ("rad", "N")
    assert History(tmp_path).campaign.response.node is None


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("plant.model=evil.py:Plant", "only the node, direction and unit of response, drive"),
        ("channels.tip.node=3", "cannot set channels.tip.node"),
        ("response.node=0", "a whole number from 1"),
        ("drive.direction=up", "it must be one of"),
    ],
)
def test_an_export_sets_nothing_else(tmp_path, setting, message):
    write(tmp_path)
    with pytest.raises(InputError, match=message):
        export_with(tmp_path, setting)


def test_a_channel_may_have_the_name_of_a_column(tmp_path):
    channels = {"force": {"unit": "N"}, "mean": {"unit": "Pa"}}
    (record,) = of(exported(structures.backbone(tmp_path, channels=channels)), "mean")
    assert record["id1"] == "mean / force against forcing frequency"
    assert record["ordinate_axis_units_lab"] == "Pa"


def test_a_backbone_gives_its_frequency_and_damping_against_the_amplitude(tmp_path):
    records = exported(structures.backbone(tmp_path))
    assert [record["func_type"] for record in records] == [FRF] * 2 + [GENERAL] * 3
    assert np.angle(records[0]["data"]) == pytest.approx(-math.pi / 2)
    for name, truth in (
        ("forcing frequency", structures.natural_frequency),
        ("damping ratio", structures.damping),
    ):
        (record,) = of(records, name)
        assert record["x"] == pytest.approx(structures.AMPLITUDES)
        assert record["data"] == pytest.approx(truth(structures.AMPLITUDES))


def test_noise_makes_no_turns_and_no_abscissa_comes_twice(tmp_path):
    frequencies = dict(enumerate([(1, 1.0), (1, 1.01), (1, 1.005), (1, 1.0050001), (1, 2.0)]))
    points = [p for p in changed(branch(5), parameters=frequencies) if hasattr(p, "number")]
    (record,) = exported(write(tmp_path, start(), *points, END))
    assert list(record["x"]) == [1, 1.005, 1.01, 2]


@pytest.mark.parametrize(
    ("tables", "ordinates"),
    [
        ({"continuation": {}}, ["response", "response amplitude", "mean response"]),
        ({"rig": {"winding": 1}}, ["response amplitude", "mean response"]),
    ],
)
def test_other_branches_are_general_functions_even_of_one_point(tmp_path, tables, ordinates):
    records = exported(write(tmp_path, start(**tables), next(branch()), END))
    assert [record["ordinate_axis_lab"] for record in records] == ordinates
    assert {record["func_type"] for record in records} == {GENERAL}
    assert records[-1]["data"] == pytest.approx([-0.14])
    # A reader would take a displacement for metres.
    assert records[-1]["ordinate_spec_data_type"] == 0
    assert records[-1]["ordinate_axis_units_lab"] == "mm"


@pytest.mark.parametrize("text", ["    -1", "\n    -1\n", "", "Träger 振り子\x07 " * 15])
def test_no_text_breaks_the_columns(tmp_path, text):
    history = write(tmp_path, start(name=text, units={"response": text}), *branch(), END)
    assert len(exported(history)) == 3
    lines = (tmp_path / "export.uff").read_text("ascii").splitlines()
    assert all(line.isprintable() and line.strip() and len(line) <= 80 for line in lines)


def test_samples_are_even_time_records_cut_where_the_rate_changes(tmp_path):
    ends = (0.5, 1.0, 1.5, 1.75, 2.0)
    raw = [replace(trace, rig_seconds=end) for trace, end in zip(traces(5), ends, strict=True)]
    records = exported(write(tmp_path, start(), *raw, END), (0.5, math.inf))
    first, second = of(records, "response")
    assert (first["func_type"], first["abscissa_spacing"]) == (TIME, 1)
    assert first["x"] == pytest.approx(0.5 + np.arange(128) / 128)
    assert second["x"] == pytest.approx(1.5 + np.arange(128) / 256)
    response, command = signal(np.arange(128))
    assert second["data"] == pytest.approx(response, abs=2**-16)
    assert of(records, "command")[0]["data"] == pytest.approx(command, abs=1e-8)


def test_a_long_recording_is_cut_without_losing_a_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(functions, "_LONGEST_RECORD", 128)
    records = exported(write(tmp_path, start(), *traces(5), END), (0, math.inf))
    seconds = [record["x"] for record in of(records, "response")]
    assert len(seconds) == 3
    assert np.concatenate(seconds) == pytest.approx(np.arange(320) / 128)
    for name, truth in zip(("response", "command"), signal(np.arange(320)), strict=True):
        values = np.concatenate([record["data"] for record in of(records, name)])
        assert values == pytest.approx(truth, abs=2**-16)


def test_the_channels_of_a_stored_run_at_a_fixed_rate_match_its_other_exports(tmp_path):
    history = History(support.ROOT / "tests" / "formats" / "1-raw")
    records = pyuff.UFF(str(export(history, "uff", tmp_path, (0, math.inf)))).read_sets()[2:]
    with np.load(export(history, "npz", tmp_path, (0, math.inf))) as truth:
        for name in ("response", *history.campaign.channels):
            values = truth[f"samples.{name}"]
            own = [record["data"] for record in of(records, name) if record["func_type"] == TIME]
            assert np.concatenate(own) == pytest.approx(values[np.isfinite(values)])


def test_a_failed_export_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full(*_, **__):
        try:
            raise OSError(errno.ENOSPC, "No space left on device")
        except OSError:
            raise Exception("Error writing data-set #58") from None

    out = tmp_path / "out" / "old.uff"
    out.parent.mkdir()
    out.write_text("old")
    with pytest.raises(InputError, match="has no points"):
        export(write(tmp_path / "empty", start(), END), "uff", out)
    monkeypatch.setattr(pyuff.UFF, "write_sets", full)
    with pytest.raises(OSError, match="No space"):
        export(write(tmp_path / "run"), "uff", out)
    assert [path.read_text() for path in out.parent.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["a.uff", "a.UNV"])
def test_the_ending_of_out_chooses_the_format(tmp_path, name):
    write(tmp_path)
    words = ["export", str(tmp_path), "--out", str(tmp_path / name)]
    assert CliRunner().invoke(build_app(), words).exit_code == 0
    assert list(pyuff.UFF(str(tmp_path / name)).get_set_types()) == [151, 164, 58, 58, 58]
