"""`fit` finds known laws, predicts what it was not shown, and says where it cannot."""

import math
import tomllib

import numpy as np
import pytest

import foldtrack
from foldtrack import InputError, load_campaign
from foldtrack.campaigns.render import render_campaign
from foldtrack.sim.plants.modal import modes_of
from tests import support
from tests.analysis.known_modes import DIPPING, HARDENING, ISLAND, SOFTENING, Law, write
from tests.rigs.scoring import score
from tests.rigs.truth import Truth

pytestmark = pytest.mark.usefixtures("no_figures")
SIZES = np.linspace(0.2, 0.95, 16)


def responses(folder, law, peaks=(0.4, 0.7, 1.0), **options):
    return [
        write(
            folder / f"{law.frequency(0):g}-{peak}", law, law.response(peak), seed=seed, **options
        )
        for seed, peak in enumerate(peaks)
    ]


def curve(fitted, name, sizes=SIZES, mode=0):
    table = fitted.campaign.modes[mode]
    return np.interp(sizes, table.amplitude, getattr(table, name))


def predict(fitted, out, force, span, parameter="frequency", frequency=None):
    keys = {"forcing.amplitude": force, "forcing.frequency": frequency or span[0]}
    keys |= {"continuation.parameter": parameter, "stop.parameter": span, "continuation.step": 0.3}
    return foldtrack.reference(load_campaign(fitted.campaign, keys), out)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return responses(tmp_path_factory.mktemp("runs"), HARDENING)


@pytest.fixture(scope="module")
def fitted(runs):
    return foldtrack.fit(runs, runs[0].parent / "model.toml")


def test_responses_give_the_laws_and_the_mass(fitted):
    assert curve(fitted, "frequency") == pytest.approx(HARDENING.frequency(SIZES), rel=2e-4)
    assert curve(fitted, "damping_ratio") == pytest.approx(HARDENING.damping(SIZES), rel=0.02)
    assert curve(fitted, "mass") == pytest.approx(HARDENING.mass, rel=0.02)
    assert not fitted.warnings


def test_a_run_that_was_left_out_is_predicted_as_well_as_its_noise_allows(fitted):
    assert list(fitted.misfits) == ["50-0.4", "50-0.7", "50-1.0"]
    for name, misfit in fitted.misfits.items():
        assert 3e-4 < misfit < fitted.unused_misfits[name] < 0.01


def test_the_file_is_the_campaign_and_holds_no_code(runs, fitted, tmp_path):
    path = runs[0].parent / "model.toml"
    assert load_campaign(path) == fitted.campaign
    plant = tomllib.loads(path.read_text("utf-8"))["plant"]
    assert (plant["model"], plant["sensor"]) == ("modal", "displacement")
    (tmp_path / "again.toml").write_text(render_campaign(fitted.campaign), "utf-8")
    assert load_campaign(tmp_path / "again.toml") == fitted.campaign


def test_reference_predicts_folds_and_stability_and_marks_what_was_not_measured(fitted, tmp_path):
    force = HARDENING.force_at_peak(1.2)
    run = predict(fitted, tmp_path / "out", force, [48.0, 58.0])
    sizes = np.linspace(0.15, 1.2, 5000)[:-1]
    above = HARDENING.frequencies(force, sizes)[1]
    folds = support.folds_of(run, "forcing_frequency")
    assert folds[1] == pytest.approx(above.min(), abs=0.02)
    assert folds[0] == pytest.approx(above[-1], abs=0.3)
    branch = run.branch
    size, after = (
        branch["response_amplitude"],
        [b["after_point"] for b in run.summary["bifurcations"]],
    )
    assert np.flatnonzero(branch["stable"] == 0).tolist() == [*range(after[0] + 1, after[1] + 1)]
    assert branch["outside_model"][size > 1.06].all()
    assert not branch["outside_model"][(size < 1.03) & (branch["forcing_frequency"] < 57)].any()
    assert "mode 1 is beyond its measured amplitudes" in run.summary["warnings"][0]


@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_plant_has_the_orbits_of_the_closed_form(fitted, order, tmp_path):
    [mode] = tomllib.loads(render_campaign(fitted.campaign))["modes"]
    second = mode | {"frequency": [2.3 * value for value in mode["frequency"]], "lag": -0.4}
    keys = {
        "plant.sensor": ("displacement", "velocity", "acceleration")[order],
        "plant.residual_flexibility": 1e-5,
        "plant.residual_inertance": 0.3,
        "modes": [mode | {"lag": 0.3}, second],
        "limits.response": [-2 * 300.0**order, 2 * 300.0**order],
        "stop.points": 2,
    }
    campaign = load_campaign(fitted.campaign, keys)
    branch = foldtrack.reference(campaign, tmp_path / "out").branch
    columns = ("forcing_amplitude", "forcing_frequency", "response_amplitude", "response_phase")
    orbits, model = np.column_stack([branch[name] for name in columns]), modes_of(campaign)
    assert abs(model.imbalance(orbits, model.leading(orbits))).max() < 1e-4 * orbits[0, 0]


def test_two_modes_and_an_accelerometer_are_told_from_the_points(tmp_path):
    runs = responses(tmp_path, SOFTENING, (0.5, 1.0), order=2, others=[HARDENING])
    runs += responses(tmp_path, HARDENING, (0.5, 1.0), order=2, others=[SOFTENING])
    fitted = foldtrack.fit(runs)
    assert fitted.campaign.plant["sensor"] == "acceleration"
    for mode, law in enumerate((HARDENING, SOFTENING)):
        assert curve(fitted, "frequency", mode=mode) == pytest.approx(
            law.frequency(SIZES), rel=5e-4
        )
        assert curve(fitted, "mass", mode=mode) == pytest.approx(law.mass, rel=0.03)


def test_close_modes_are_told_apart_across_their_antiresonance(tmp_path):
    close = Law(lambda a: 53.5 + 0 * a, HARDENING.damping)
    runs = [write(tmp_path / "upper", close, close.response(0.5), others=[HARDENING])]
    force, hertz, size = HARDENING.response(0.4, 25)
    beyond = np.linspace(hertz[-1] + 0.1, 52.9, 20)
    small = force[0] / abs(HARDENING.stiffness(0.0, beyond))
    way = np.full(70, force[0]), np.r_[hertz, beyond], np.r_[size, small]
    runs.append(write(tmp_path / "lower", HARDENING, way, others=[close]))
    modes = foldtrack.fit(runs).campaign.modes
    assert [mode.frequency[0] for mode in modes] == pytest.approx([50, 53.5], rel=1e-3)


def test_points_count_by_their_errors(tmp_path):
    """Most points are poor, so that no robust fit could tell them from the good ones."""
    way = HARDENING.response(1.0, 40)
    noise = np.where(np.arange(80) % 3, 0.02, 1e-4)
    fitted = foldtrack.fit(write(tmp_path / "run", HARDENING, way, noise=noise))
    assert curve(fitted, "frequency") == pytest.approx(HARDENING.frequency(SIZES), rel=3e-5)


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """An imported backbone that is off resonance against the drive, and an amplitude sweep."""
    folder, sizes = tmp_path_factory.mktemp("records"), np.linspace(0.05, 2.2, 46)
    ways = DIPPING.path(sizes, 0.99 * DIPPING.frequency(sizes)), DIPPING.path(sizes / 2, 16.5)
    return [
        write(folder / name, DIPPING, way, job="import", noise=1e-4)
        for name, way in zip(("backbone", "sweep"), ways, strict=True)
    ]


@pytest.mark.long
def test_imported_records_predict_a_sweep_at_another_frequency(records, tmp_path):
    fitted = foldtrack.fit(records)
    assert all(map(math.isnan, fitted.unused_misfits.values()))
    run = predict(fitted, tmp_path / "out", 0.01, [0.01, 0.8], "amplitude", frequency=20.0)
    true = DIPPING.path(run.branch["response_amplitude"], 20.0)[0]
    assert run.branch["forcing_amplitude"] == pytest.approx(true, abs=0.01 * true.max())
    assert len(support.folds_of(run)) == 2


def test_an_imported_backbone_alone_needs_the_mass(records):
    for alone in records:
        with pytest.raises(InputError, match=r"do not show the modal mass.*--modal-mass"):
            foldtrack.fit(alone)
    fitted = foldtrack.fit(records[0], modal_mass=DIPPING.mass)
    assert curve(fitted, "frequency") == pytest.approx(DIPPING.frequency(SIZES), rel=2e-3)


@pytest.mark.long
def test_an_isola_is_predicted_as_a_second_pass(tmp_path):
    sizes = np.linspace(0.03, 1.2, 30)
    runs = [
        write(tmp_path / str(hertz), ISLAND, ISLAND.path(sizes, hertz), noise=1e-4)
        for hertz in (9.8, 10.0)
    ]
    force = ISLAND.force_at_peak(0.72)
    run = predict(foldtrack.fit(runs), tmp_path / "out", force, [9.5, 10.5])
    below, above = ISLAND.frequencies(force, np.linspace(0.73, 1.2, 2000))
    folds = sorted(support.folds_of(run, "forcing_frequency"))
    assert folds == pytest.approx([np.nanmin(below), np.nanmax(above)], abs=0.005)
    assert ((run.branch["response_amplitude"] > 0.6) == (run.branch["pass"] == 2)).all()


def test_a_stretch_that_no_single_mode_explains_is_told_and_marked(runs, tmp_path):
    force, hertz, size = HARDENING.response(1.0, 40)
    tongue = (abs(size - 0.6) < 0.07) & (np.arange(80) < 40)
    readings = Law(lambda a: HARDENING.frequency(a) + 0.6 * tongue, HARDENING.damping)
    fitted = foldtrack.fit(
        [*runs, write(tmp_path / "odd", readings, (force, hertz + 0.6 * tongue, size))]
    )
    assert "Modes may interact there" in fitted.warnings[0]
    assert curve(fitted, "frequency") == pytest.approx(HARDENING.frequency(SIZES), rel=3e-4)
    sizes = np.array([0.3, 0.6, 0.9])
    orbits = np.column_stack([*HARDENING.path(sizes, HARDENING.frequency(sizes)), [-1.57] * 3])
    assert [bool(doubt) for doubt in modes_of(fitted.campaign).doubts(orbits)] == [0, 1, 0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"units": {"amplitude": "V", "response": "mm"}}, 'forcing_amplitude is "V", not "N"'),
        ({"plant": {"model": "beam"}}, 'plant.model is "beam", not "none"'),
        ({"job": "import"}, "comes from hardware, not a simulation"),
        ({"rig": {"winding": 1}}, "no forced oscillations"),
    ],
)
def test_a_run_of_another_rig_is_refused(runs, tmp_path, options, cause):
    other = write(tmp_path / "other", HARDENING, HARDENING.response(0.8), **options)
    with pytest.raises(InputError, match=f"other .*{cause}"):
        foldtrack.fit([*runs, other], tmp_path / "model.toml")
    assert not (tmp_path / "model.toml").exists()


def test_another_specimen_on_the_same_rig_is_refused(runs, tmp_path):
    heavier = Law(HARDENING.frequency, HARDENING.damping, mass=6.0)
    with pytest.raises(InputError, match=r"misses other by .* another rig"):
        foldtrack.fit([*runs, write(tmp_path / "other", heavier, heavier.response(0.8))])


def test_too_few_points_are_refused(tmp_path):
    with pytest.raises(InputError, match="too few points to fit: 6 count"):
        foldtrack.fit(write(tmp_path / "run", HARDENING, HARDENING.response(1.0, 3)))


def test_no_file_but_a_model_is_replaced(runs, tmp_path):
    (path := tmp_path / "rig.toml").write_text("name = 'mine'\n")
    with pytest.raises(InputError, match="exists, and is no fitted model"):
        foldtrack.fit(runs, path)
    assert path.read_text() == "name = 'mine'\n"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"amplitude": [0.1, 1]}, "amplitude must rise from 0"),
        ({"frequency": [5]}, "frequency has 1 numbers"),
        ({"damping_ratio": [0.01, math.nan]}, "damping_ratio is"),
        ({"mass": [1, -1]}, "mass must be all positive or all negative"),
        ({"shape": {"tip": "x"}}, "shape is"),
    ],
)
def test_a_mode_that_was_edited_wrongly_is_refused(fitted, change, cause):
    mode = {"amplitude": [0, 1], "frequency": [5, 6], "damping_ratio": [0.1, 0.1], "mass": [1, 1]}
    with pytest.raises(InputError, match=rf"^modes\[1\].{cause}"):
        load_campaign(fitted.campaign, {"modes": [mode | change]})


def test_the_figure_lays_the_model_over_a_run_and_gives_the_misfit(fitted, tmp_path):
    other = Law(lambda a: HARDENING.frequency(a) + 0.1, HARDENING.damping)
    run = write(tmp_path / "shifted", other, way := other.response(0.8), noise=0.0)
    figure = foldtrack.figure(run, "model", model=fitted.campaign)
    [line] = [line for line in figure.axes[0].lines if line.get_gid() == "predicted"]
    hertz, size = line.get_data()
    assert HARDENING.path(size, hertz)[0] == pytest.approx(way[0], rel=0.03)
    misfit = figure.legends[0].get_texts()[0].get_text().split()[1]
    assert 0.5 < float(misfit.rstrip("%,")) / (100 * 0.1 / np.ptp(way[1])) < 1


@pytest.mark.long
def test_a_measured_backbone_predicts_the_response_and_serves_as_a_rig(tmp_path):
    foldtrack.run("backbone", tmp_path / "backbone")
    model = tmp_path / "model.toml"
    assert "left out" in support.cli("fit", tmp_path / "backbone", "--out", model).stdout
    assert load_campaign(model).modes[0].mass[0] == pytest.approx(2.0, rel=0.02)
    truth = Truth.read(support.ROOT / "tests/reference/constant-force.json")
    keys = {"forcing.amplitude": 0.95, "forcing.frequency": 57.0, "stop.parameter": [57.0, 66.0]}
    for job in (foldtrack.reference, foldtrack.run):
        run = job(load_campaign(model, keys), tmp_path / job.__name__)
        assert score(run.directory, truth).verdict == "right"
    done = support.cli("report", tmp_path / "backbone", "--model", model, "--figures", "none")
    assert done.returncode == 0
    assert "misfit 0." in (tmp_path / "backbone" / "report.html").read_text("utf-8")


@pytest.mark.long
def test_a_survey_gives_each_mode_with_its_shape_even_one_without_legs(tmp_path):
    survey = load_campaign("survey", {"survey.modes": [1], "survey.levels": [1.1]})
    first, second = foldtrack.fit(foldtrack.run(survey, tmp_path / "survey")).campaign.modes
    assert (first.mass[0], second.mass[0]) == pytest.approx((5.0, 4.0), rel=0.03)
    assert (first.frequency[0], second.frequency[0]) == pytest.approx((60.0, 145.0), rel=1e-3)
    assert first.shape["edge"] == pytest.approx(0.6, rel=0.01)
    assert second.shape["edge"] == pytest.approx(-1.4, rel=0.1)
