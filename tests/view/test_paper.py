"""Figures for a paper, and what their curves are called."""

import warnings

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

import foldtrack
from foldtrack.cli.main import build_app
from foldtrack.view.catalog import Catalog
from tests.invented import END, branch, start, write
from tests.view import structures
from tests.view.surveys import survey


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def forced(directory, amplitude, job="branch", **tables):
    forcing = {"amplitude": amplitude, "frequency": 0.8}
    return write(directory, start(job, forcing=forcing, **tables), *branch(8), END).directory


def names(*directories):
    return [name for name, _ in Catalog(directories).figures()["diagram"][0].key]


def test_a_figure_has_the_size_and_labels_asked_for_and_neither_caption_nor_start(tmp_path):
    structures.response(tmp_path)
    labels = {"forcing frequency": r"$\Omega/2\pi$", "stable, inferred": "stable", "fold": ""}
    figure = foldtrack.figure(foldtrack.open_run(tmp_path), size=(85, 90), labels=labels)
    assert figure.get_size_inches() * 25.4 == pytest.approx([85, 90])
    assert figure.axes[-1].get_xlabel() == r"$\Omega/2\pi$"
    assert figure.axes[-1].xaxis.label.get_parse_math()
    assert legend(figure) == ["stable", "unstable, inferred"]
    assert not figure.get_suptitle() + figure.legends[0].get_title().get_text()
    assert "start" not in {line.get_gid() for line in figure.axes[0].lines}
    assert all(figure.bbox.contains(*corner) for corner in figure.get_tightbbox().corners() * 100)


def report(directory, *words):
    return CliRunner().invoke(
        build_app(), ["report", str(directory), *words], catch_exceptions=False
    )


def test_the_command_takes_a_size_a_label_and_a_format(tmp_path):
    write(tmp_path)
    report(tmp_path, "--figures", "png", "--size", "50.8 x 76.2mm")
    assert imread(tmp_path / "report-diagram.png").shape[:2] == (1800, 1200)
    report(tmp_path, "--figures", "svg", "--label", "fold=saddle-node, $k = 1$")
    assert "saddle-node, $k = 1$" in (tmp_path / "report-diagram.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--size", "85"), "a width and a height"),
        (("--size", "3.5x3"), "in mm, from 30 to 500"),
        (("--size", "nanx1e9"), "in mm, from 30 to 500"),
        (("--size", "30x30"), "no room for the axes"),
        (("--label", "fold"), "the old and the new"),
        (("--label", "frequency=f"), r'they are "forcing frequency \(Hz\)"'),
        (("--label", r"fold=$\nope$"), "Unknown symbol"),
    ],
)
def test_a_wish_that_cannot_be_met_is_named_and_no_figure_is_written(tmp_path, words, message):
    write(tmp_path)
    with pytest.raises(foldtrack.InputError, match=message):
        report(tmp_path, *words)
    assert not list(tmp_path.glob("*.pdf"))


def test_curves_are_named_by_what_differs_and_else_by_their_folders(tmp_path):
    low, again, high = (forced(tmp_path / n, a) for n, a in (("a", 0.5), ("b", 0.5), ("c", 2.0)))
    model = forced(tmp_path / "model", 2.0, "reference", plant={"model": "none", "mass": 3.0})
    assert names(low, again) == ["a", "b"]
    assert names(low, again, high) == ["forcing 0.5 N, a", "forcing 0.5 N, b", "forcing 2 N"]
    assert names(low, high, model) == ["forcing 2 N, computed", "forcing 0.5 N", "forcing 2 N"]


def test_no_two_of_many_runs_have_one_colour(tmp_path):
    runs = [forced(tmp_path / str(number), number + 1.0) for number in range(12)]
    assert len({colour for _, colour in Catalog(runs).figures()["diagram"][0].key}) == 12


def test_a_run_that_is_left_out_is_named(tmp_path):
    runs = forced(tmp_path / "a", 1.0), forced(tmp_path / "turning", 1.0, rig={"winding": 1})
    with pytest.warns(UserWarning, match="turning cannot share the first diagram"):
        foldtrack.figure(runs)
    other = {"force": {"unit": "N"}, "tip": {"unit": "g"}}
    runs = structures.backbone(tmp_path / "si"), structures.backbone(tmp_path / "g", channels=other)
    assert Catalog([run.directory for run in runs]).figures()["channel-tip"][0].note.endswith(": g")


def test_a_survey_has_its_band_and_then_figures_for_each_mode(tmp_path):
    directory = survey(tmp_path).directory
    with warnings.catch_warnings(action="error"):
        band, first = (foldtrack.figure(directory, name) for name in ("diagram", "mode-1-diagram"))
    assert legend(band) == ["response (m per N)", "tip (m per N)", "mode"]
    assert legend(first)[:2] == ["backbone", "forcing 0.7 N"]
    with pytest.raises(foldtrack.InputError, match="mode-2-diagram"):
        foldtrack.figure(directory, "mode-3-diagram")
    beside = Catalog([directory, tmp_path / "mode-1-level-1"])
    labels = [[beside.entries[run].label for run in group] for group in beside.groups()]
    assert labels[1] == ["mode-1-level-1", "survey/mode-1-backbone", "survey/mode-1-level-1"]
