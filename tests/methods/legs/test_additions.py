"""A law, or a kind of orbit, is a class and a line in its registry."""

import cmath

import numpy as np
import pytest

import foldtrack
from foldtrack.analysis.chart.tables import compute_chart
from foldtrack.analysis.reference import write_reference
from foldtrack.campaigns import schema
from foldtrack.campaigns.legs import program_of
from foldtrack.logs.history import History
from foldtrack.logs.replay import replay
from foldtrack.methods.control.laws import LAWS, Law
from foldtrack.methods.orbits import ORBITS
from foldtrack.methods.orbits.base import OrbitKind
from foldtrack.view.plots import plots_of
from tests import support

pytestmark = pytest.mark.usefixtures("no_figures")


class Smoothed(Law):
    steerable = True
    last = 0.0

    def error(self, slot, response, reference, engaged):
        before, self.last = self.last, response - reference
        return (before + self.last) / 2


class SameSize(OrbitKind):
    frees = ("amplitude",)

    def invariants(self, parameters, harmonics, first):
        return [abs(harmonics[1])]


class SamePhase(OrbitKind):
    frees = ("frequency",)

    def invariants(self, parameters, harmonics, first):
        return [cmath.phase(harmonics[1])]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(LAWS, "smoothed", Smoothed)
    monkeypatch.setitem(ORBITS, "same-size", SameSize)
    monkeypatch.setitem(ORBITS, "same-phase", SamePhase)
    for name, table in schema._schema().items():  # as on importing
        monkeypatch.setitem(schema.SCHEMA, name, table)


def duffings_force(branch):
    """The complex forcing of each orbit, by harmonic balance."""
    omega, size = 2 * np.pi * branch["forcing_frequency"], branch["response_amplitude"]
    return size * (1 - omega**2 + 0.03 * size**2 + 0.1j * omega)


def test_a_new_law_is_designed_for_and_passes_the_folds(tmp_path):
    designed = {"control__gain": None, "control__derivative_time": None}
    run = support.run(tmp_path, "buckling", control__law="smoothed", **designed)
    assert support.folds_of(run, "load") == pytest.approx([0.3849, -0.3849], rel=0.01)


@pytest.mark.long
def test_a_kind_of_orbit_holds_its_invariant_and_resumes(tmp_path):
    settings = {"forcing__amplitude": 0.5, "forcing__frequency": 0.14, "stop__points": 6}
    support.run(tmp_path, "duffing", continuation__orbits="same-size", **settings)
    run = foldtrack.resume(tmp_path, {"stop.points": 100, "stop.parameter": [0.1, 0.2]})
    branch = run.branch
    assert branch["forcing_frequency"][-1] == 0.2
    assert np.ptp(branch["response_amplitude"]) < 0.01
    assert branch["forcing_amplitude"] == pytest.approx(abs(duffings_force(branch)), abs=0.01)
    assert branch["forcing_amplitude"].min() < 0.25
    assert not replay(tmp_path).difference
    under = plots_of([History(tmp_path)], [""])["diagram"][1]
    assert under.y_label.startswith("forcing amplitude")
    assert under.series[0].y == pytest.approx(branch["forcing_amplitude"])


def test_a_law_must_say_whether_it_can_be_steered():
    with pytest.raises(TypeError, match="Mute must set `steerable`"):
        type("Mute", (Law,), {})


@pytest.mark.long
def test_the_turns_of_such_a_branch_are_no_folds_and_imply_no_stability(tmp_path):
    settings = {"forcing__amplitude": 0.1, "forcing__frequency": 0.158, "stop__parameter": [0, 0.5]}
    sweep = {"continuation__orbits": "same-phase", "continuation__parameter": "amplitude"}
    run = support.run(tmp_path, "duffing", **sweep, **settings)
    branch = run.branch
    assert branch["forcing_amplitude"][-1] == 0.5
    assert np.ptp(np.angle(duffings_force(branch))) < 0.06
    assert np.isnan(branch["stable"][1:]).all()


def test_what_a_kind_of_orbit_cannot_do_is_refused():
    with pytest.raises(foldtrack.InputError, match="solves for the frequency; choose another"):
        support.campaign("duffing", continuation__orbits="same-phase")
    with pytest.raises(foldtrack.InputError, match="turns are no folds"):
        support.campaign("duffing-folds", continuation__orbits="same-size")
    with pytest.raises(foldtrack.InputError, match="only for a given forcing"):
        compute_chart(support.campaign("duffing", continuation__orbits="same-size"))


def test_the_reference_follows_a_new_kind_of_orbit(tmp_path):
    settings = {"forcing__amplitude": 0.5, "forcing__frequency": 0.14, "continuation__step": 0.4}
    sweep = {"continuation__orbits": "same-size", "stop__parameter": [0.1, 0.2]}
    write_reference(support.campaign("duffing", **sweep, **settings), tmp_path)
    branch = foldtrack.open_run(tmp_path).branch
    assert branch["forcing_amplitude"][0] == pytest.approx(0.5)
    assert branch["forcing_frequency"][-1] == 0.2
    assert np.ptp(branch["response_amplitude"]) < 1e-8
    assert branch["forcing_amplitude"] == pytest.approx(abs(duffings_force(branch)), abs=0.01)


@pytest.mark.parametrize("job", ["branch", "tune"])
def test_the_method_is_given_nothing_of_the_simulated_rig(job):
    """Only the start of a constant that is continued."""

    def given(**settings):
        return program_of(support.campaign("constant-force", **settings), job)[0]

    hidden = {"plant__linear_damping": 0.0125, "noise__sensor": 1e-7, "noise__disturbance": 0.5}
    hidden |= {"channels__force__noise": 0.25, "faults": [{"kind": "kick", "size": 3}]}
    assert given(**hidden) == given()
    assert given(limits__command=0.125) != given()
