import math
from itertools import permutations

import numpy as np
import pytest

from foldtrack.protocols.events import Loss
from foldtrack.view import activity
from foldtrack.view.catalog import Catalog
from foldtrack.view.figures import draw
from foldtrack.view.plots import plots_of
from tests.invented import append, orbit, settling
from tests.view.structures import AMPLITUDES, SHAPE, backbone, damping, natural_frequency, response

UNMEASURED = {"amplitude": 1.0, "frequency": 57.0}


def marks(plot, role="backbone"):
    (series,) = (series for series in plot.series if series.role == role)
    return series


def legend(panels):
    (found,) = draw(panels).legends
    return found.get_title().get_text(), [text.get_text() for text in found.texts]


def test_a_backbone_shows_frequency_damping_and_force_with_bars(tmp_path):
    panels = plots_of([backbone(tmp_path)], [""])["diagram"]
    labels = [axes.get_ylabel() for axes in draw(panels).axes]
    assert labels == ["forcing frequency (Hz)", "damping ratio (%)", "forcing amplitude (N)"]
    frequency, ratio, _ = map(marks, panels)
    assert frequency.x == pytest.approx(AMPLITUDES)
    assert frequency.y == pytest.approx(natural_frequency(AMPLITUDES))
    assert ratio.y == pytest.approx(100 * damping(AMPLITUDES))
    for plot, error in zip(panels, (0.02, 0.003, 0.005), strict=True):
        assert marks(plot).y_error == pytest.approx(1.96 * error)
        assert marks(plot).x_error is None
    assert legend(panels) == ("", ["backbone", "start", "95% interval"])


def test_a_channel_of_a_backbone_shows_the_shape_of_the_mode(tmp_path):
    size, phase = plots_of([backbone(tmp_path)], [""])["channel-tip"]
    assert size.y_label == "tip / response (m/s² per m)"
    assert marks(size).x == pytest.approx(AMPLITUDES)
    assert marks(size).y == pytest.approx(SHAPE * (math.tau * natural_frequency(AMPLITUDES)) ** 2)
    assert marks(phase).y == pytest.approx(math.pi)


def test_backbones_and_responses_share_a_diagram_in_any_order(tmp_path):
    runs = [
        backbone(tmp_path / "backbone"),
        backbone(tmp_path / "model", "reference"),
        response(tmp_path / "response"),
        response(tmp_path / "truth", 2e-4, "reference"),
    ]
    for order in list(permutations(runs))[::3]:
        (group,) = Catalog([run.directory for run in order]).groups()
        figures = plots_of(list(group.values()), [run.directory.name for run in order])
        diagram = figures["diagram"][0]
        assert (diagram.x_label, len(diagram.key)) == ("forcing frequency (Hz)", 4)
        assert marks(diagram).x == pytest.approx(natural_frequency(AMPLITUDES))
        assert marks(diagram).x_error == pytest.approx(1.96 * 0.02)
        assert marks(diagram, "backbone-line").y == pytest.approx(AMPLITUDES)
        assert marks(diagram, "unstable").run == order.index(runs[2])
        ratio = figures["backbone"][1]
        assert marks(ratio).run == order.index(runs[0])
        assert marks(ratio, "backbone-line").y == pytest.approx(100 * damping(AMPLITUDES))
        assert {"channel-tip", "backbone-tip"} < set(figures)


def test_the_legend_says_under_which_channel_a_point_is_stable(tmp_path):
    figures = plots_of([response(tmp_path)], [""])
    title, _ = legend(figures["diagram"])
    assert title == 'Stability is that of the structure under a sine of "force"'
    labels = [plot.y_label for plot in figures["channel-force"]]
    assert labels == ["drive amplitude (V)", "distortion (%)"]


def test_volts_are_not_drawn_as_newtons_nor_a_shakers_damping_as_the_structures(tmp_path):
    runs = backbone(tmp_path / "force"), backbone(tmp_path / "volts", forcing=UNMEASURED)
    panels = plots_of(runs, ["force", "volts"])["diagram"]
    assert [np.sum([s.role == "backbone" for s in plot.series]) for plot in panels] == [2, 2, 1]
    assert "damping includes that of any shaker" in legend(panels)[0]


def test_an_event_is_at_a_force_and_a_setpoint_at_a_drive(tmp_path):
    history = backbone(tmp_path)
    append(tmp_path, Loss(reason="kick", **orbit(0)), *settling(0))
    history.refresh()
    latest = activity.events(history, written=0.0)["latest"][0]
    assert latest.text == "Control lost at forcing amplitude 1 N: kick"
    assert activity.settling(history)["holds"][-1].place == "drive amplitude 1 V"
