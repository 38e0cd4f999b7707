import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import Loss
from foldtrack.view.figures import draw, save_overlay, save_run_figures
from foldtrack.view.plots import plots_of
from tests.invented import (
    END,
    FOLD,
    SI,
    SI_TABLES,
    branch,
    changed,
    fold_curve,
    orbit,
    resonance,
    start,
    write,
)


def diagram(*histories):
    return plots_of(histories, [h.directory.name for h in histories])["diagram"][0]


def marks(plot, role):
    return [series for series in plot.series if series.role == role]


def test_stable_points_are_filled_and_unstable_ones_hollow(tmp_path):
    axes = draw([diagram(write(tmp_path))]).axes[0]
    lines = {line.get_gid(): line for line in axes.lines}
    assert lines["unstable"].get_markerfacecolor() == "white"
    assert lines["stable"].get_markerfacecolor() == lines["stable"].get_color()
    assert np.all(np.abs(lines["unstable"].get_ydata() - 2) < FOLD)
    assert np.all(np.abs(lines["stable"].get_ydata() - 2) > FOLD)
    assert lines["fold"].get_ydata() == pytest.approx([2 - FOLD, 2 + FOLD])
    assert lines["start"].get_ydata() == pytest.approx([0.6])
    assert axes.get_xlabel() == "forcing frequency (Hz)"
    assert axes.get_ylabel() == "response amplitude (mm)"


def test_bars_span_the_95_percent_interval(tmp_path):
    axes = draw([diagram(write(tmp_path, start(), next(branch()), END))]).axes[0]
    bar = next(line for line in axes.lines if line.get_gid() is None)
    centre = orbit(-1.4)["parameters"][1]
    assert bar.get_xdata()[:2] == pytest.approx([centre - 0.0392, centre + 0.0392])


def test_losses_and_undecided_points_have_marks_of_their_own(tmp_path):
    records = start(stability={"measure": True}), *branch(), Loss(reason="kick", **orbit(1)), END
    plot = diagram(write(tmp_path, *records))
    assert marks(plot, "loss")[0].y == pytest.approx([3])
    assert len(marks(plot, "undecided")[0].x) == 30
    assert not marks(plot, "stable")


@pytest.mark.parametrize(
    "tables", [{"rig": {"winding": 1}}, {"forcing": {"amplitude": 0.0, "frequency": 1.0}}]
)
def test_rotations_and_equilibria_are_drawn_by_their_mean(tmp_path, tables):
    plot = diagram(write(tmp_path, start(**tables), *branch(), END))
    assert plot.y_label == "mean response (mm)"
    assert marks(plot, "start")[0].y == pytest.approx([-0.14])


@pytest.mark.parametrize(("passes", "last"), [(2, "pass 2"), (60, "passes 51–60")])
def test_passes_differ_in_colour_and_no_point_is_left_out(tmp_path, passes, last):
    plot = diagram(write(tmp_path, start(), *branch(8, passes), END))
    assert plot.key[-1][0] == last
    assert len({colour for _, colour in plot.key}) == len(plot.key)
    assert sorted(i for series in plot.series for i in series.points) == list(range(8 * passes))


def test_a_run_gets_the_figures_that_it_has_data_for(tmp_path):
    empty = write(tmp_path / "empty", start(), END)
    records = start(folds={"parameter": "amplitude"}), *branch(measured=True), *fold_curve(), END
    full = write(tmp_path / "full", *records)
    for history, names in ((empty, ["diagram"]), (full, ["diagram", "folds", "multipliers"])):
        save_run_figures(history)
        pictures = sorted(history.directory.glob("*.png"))
        assert [picture.stem for picture in pictures] == names
        assert all(imread(picture).std() > 0.01 for picture in pictures)
    figures = plots_of([full], [""])
    assert marks(figures["folds"][0], "fold-curve")[0].y == pytest.approx(
        [0.7, 0.8, 0.9, 1.1, 1.2, 1.3]
    )
    assert marks(figures["multipliers"][0], "unstable")[0].y.min() > 1


def test_names_are_never_mathtext_nor_missing_glyphs(tmp_path):
    history = write(
        tmp_path, start(name="$x^$ 振り子\x07", units={"response": r"$\no$"}), *branch()
    )
    figure = draw(plots_of([history] * 2, ["_rig", r"$\frac$"])["diagram"], history.campaign.name)
    figure.savefig(tmp_path / "figure.png")
    assert figure.get_suptitle().startswith("$x^$ ")
    assert [text.get_text() for text in figure.legends[0].texts[:2]] == ["_rig", r"$\frac$"]


def test_an_overlay_colours_by_run_and_draws_a_reference_as_lines(tmp_path):
    rig = write(tmp_path / "rig")
    model = write(tmp_path / "model", start("reference"), *branch(measured=True), END)
    plot = diagram(rig, model)
    colours = dict(plot.key)
    assert [series.colour for series in marks(plot, "fold")] == [colours["model"], colours["rig"]]
    dashed = marks(plot, "dashed")[0].y
    assert (np.nanmin(dashed), np.nanmax(dashed)) == pytest.approx((2 - FOLD, 2 + FOLD))
    save_overlay([rig, model], ["rig", "model"], tmp_path / "both.svg")
    assert "<svg" in (tmp_path / "both.svg").read_text("utf-8")


def test_the_first_run_is_drawn_over_its_twin(tmp_path):
    plot = diagram(write(tmp_path / "rig"), write(tmp_path / "twin"))
    assert [series.run for series in marks(plot, "stable")] == [1, 0]


def test_runs_in_other_units_are_not_overlaid(tmp_path):
    other = write(tmp_path / "b", start(units={"response": "m"}), *branch(), END)
    with pytest.raises(InputError, match="axes or units differ"):
        save_overlay([write(tmp_path / "a"), other], ["a", "b"], tmp_path / "both.png")


def swept(directory, records, job="branch"):
    return write(directory, start(job, SI, **SI_TABLES), *records, END)


def by_point(plot, run=0):
    own = [series for series in plot.series if series.run == run]
    pairs = sorted(pair for series in own for pair in zip(series.points, series.y, strict=True))
    return np.array([value for _, value in pairs])


def test_a_frequency_response_has_its_unwrapped_phase_under_it(tmp_path):
    lags = np.linspace(0.1, 3.0, 40)
    panels = plots_of([swept(tmp_path, resonance(lags, delay=0.9))], [""])["diagram"]
    assert by_point(panels[1]) == pytest.approx(-lags - 0.9)
    for role in ("stable", "unstable", "fold", "start"):
        assert list(marks(panels[1], role)[0].x) == list(marks(panels[0], role)[0].x)
    folds, between = marks(panels[1], "fold")[0].y, marks(panels[1], "unstable")[0].y
    assert folds[0] > between.max() > between.min() > folds[1] > -3.9
    upper, lower = draw(panels).axes
    assert lower.get_ylabel() == "response phase (rad)"
    assert upper.get_xlim() == lower.get_xlim()
    assert lower.get_position().y1 < upper.get_position().y0


def test_a_point_without_a_phase_is_only_in_the_upper_panel(tmp_path):
    history = swept(tmp_path, changed(resonance(), distance_error={0: 1.0, 7: 1.0}))
    upper, lower = plots_of([history], [""])["diagram"]
    assert len(by_point(lower)) == len(by_point(upper)) - 2
    assert not marks(lower, "start")


@pytest.mark.parametrize("tables", [{"rig": {"winding": 1}}, {"continuation": {}}])
def test_other_diagrams_have_no_phase(tmp_path, tables):
    assert len(plots_of([write(tmp_path, start(**tables), *branch())], [""])["diagram"]) == 1


def test_compared_runs_are_on_the_same_turn(tmp_path):
    lags = np.linspace(0.1, 3.0, 40)
    whole = swept(tmp_path / "whole", resonance(lags, delay=2.0))
    end = swept(tmp_path / "end", resonance(lags[:29:-1], delay=2.0))
    assert by_point(plots_of([end], [""])["diagram"][1]).min() > 0
    phases = plots_of([whole, end], ["whole", "end"])["diagram"][1]
    assert by_point(phases, 1) == pytest.approx(by_point(phases, 0)[:29:-1])


def test_on_a_flat_tail_the_bar_is_upright_and_no_bar_stretches_the_diagram(tmp_path):
    errors = {"parameter_error": {0: 500.0, 20: 500.0}, "distance_error": {20: 0.0}}
    plot = diagram(swept(tmp_path, changed(resonance(), **errors)))
    stable = marks(plot, "stable")[0]
    assert np.isnan(stable.x_error[0])
    assert stable.y_error[0] == pytest.approx(1.96 * 3e-7)
    assert stable.x_error[22] == pytest.approx(0.0196, rel=0.1)
    low, high = draw([plot]).axes[0].get_xlim()
    assert 38 < low < high < 60


@pytest.mark.parametrize(
    ("job", "measured", "source"),
    [("branch", False, "inferred"), ("branch", True, "measured"), ("reference", True, "computed")],
)
def test_the_legend_says_where_the_labels_come_from(tmp_path, job, measured, source):
    figure = draw([diagram(write(tmp_path, start(job), *branch(measured=measured), END))])
    texts = [text.get_text() for text in figure.legends[0].texts]
    assert texts[:2] == [f"stable, {source}", f"unstable, {source}"]


def test_pyplot_is_never_loaded():
    code = "import sys, foldtrack.view.figures; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
