import math

import pytest

from foldtrack.logs.history import History
from foldtrack.view.catalog import Catalog
from foldtrack.view.figures import draw
from foldtrack.view.marks import MARKS
from foldtrack.view.plots import plots_of
from tests.invented import write
from tests.rigs.orbit_cases import CASES
from tests.view.orbits import SIZES, cycle, equilibria, offspring


def diagram(*runs):
    (group,) = Catalog([run.directory for run in runs]).groups()
    return plots_of(list(group.values()), [run.directory.name for run in runs])["diagram"]


def of(plot, role):
    return [series for series in plot.series if series.role == role]


def test_a_cycle_shows_its_amplitude_and_frequency_down_to_the_hopf_point(tmp_path):
    size, frequency = diagram(cycle(tmp_path))
    assert (size.y_label, frequency.y_label) == ("response amplitude (m)", "frequency (Hz)")
    assert of(size, "line")[0].y == pytest.approx([*SIZES, 0])
    assert of(frequency, "hopf")[0].y == pytest.approx([2])
    assert MARKS["hopf"].shape != MARKS["torus"].shape


@pytest.mark.parametrize(("mean", "between"), [(0.0, []), (0.5, ["mean response (m)"])])
def test_equilibria_lie_under_their_cycle_and_a_mean_that_moves_gets_a_panel(
    tmp_path, mean, between
):
    runs = equilibria(tmp_path / "rest"), cycle(tmp_path / "cycle", mean=mean)
    for order in (runs, runs[::-1]):
        panels = diagram(*order)
        labels = [plot.y_label for plot in panels]
        assert labels == ["response amplitude (m)", *between, "frequency (Hz)"]
        assert len(of(panels[0], "hopf")) == 2
        assert len(of(panels[-1], "line")) == 1  # equilibria have no frequency


def test_a_doubled_orbit_grows_from_nothing_at_its_bifurcation(tmp_path):
    size, _ = diagram(offspring(tmp_path, multiple=2))
    (line,) = of(size, "line")
    assert (line.x[0], line.y[0]) == pytest.approx((2, 0))
    assert "1/2 of the forcing frequency" in size.note


def test_subharmonics_a_forcing_period_apart_have_one_phase(tmp_path):
    runs = [offspring(tmp_path / str(k), multiple=3, phase=0.3 + k * math.tau / 3) for k in (0, 1)]
    one, other = of(diagram(*runs)[1], "line")
    assert one.y == pytest.approx(other.y)


def test_an_offspring_in_another_parameter_gets_a_panel_beside_its_parent(tmp_path):
    runs = write(tmp_path / "parent"), offspring(tmp_path / "child", "amplitude")
    left, right = diagram(*runs)
    assert (left.x_label, right.x_label) == ("forcing frequency (Hz)", "forcing amplitude (N)")
    assert of(left, "projection")[0].x == pytest.approx(2)
    assert of(right, "projection")[0].x == pytest.approx(1)
    assert [label for label, _ in left.key] == ["parent", "child"]
    assert len(draw(diagram(*runs[::-1])).axes) == 2


def test_the_offspring_of_another_run_keeps_its_own_diagram(tmp_path):
    runs = write(tmp_path / "parent"), offspring(tmp_path / "child", "amplitude", shift=1e-4)
    assert len(Catalog([run.directory for run in runs]).groups()) == 2


@pytest.mark.long
def test_a_measured_isola_is_known_for_the_offspring_of_its_s_curve(tmp_path):
    CASES["isola"].run(tmp_path, **{"stop.points": 3})
    assert len(diagram(History(tmp_path / "parent"), History(tmp_path / "run"))) == 2
