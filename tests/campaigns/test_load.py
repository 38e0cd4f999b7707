import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import inspect as kinds

from foldtrack import InputError, load_campaign
from foldtrack.campaigns.load import parse_overrides
from foldtrack.campaigns.schema import dotted_keys

KEYS = {name: key for name, key in dotted_keys() if not name.startswith(("faults", "modes"))}
PLANT = """\
from foldtrack import Plant

class Beam(Plant):
    Mass = 2.0
    shape = "Flat"
    defaults = {"forcing": {"amplitude": 1, "frequency": 2}, "control": {"gain": 7}}

    def initial_state(self):
        return (0.0,)

    def derivative(self, state, phase, command, disturbance):
        return (command,)

    def check(self):
        if self.Mass > 10:
            raise ValueError("too heavy")

class Bare(Plant):
    pass

class Misspelt(Beam):
    defaults = {"control": {"gian": 7}}
"""


def with_set(*assignments, source="pendulum"):
    return load_campaign(source, parse_overrides(list(assignments)))


@pytest.fixture
def lab(tmp_path):
    folder = tmp_path / "lab é"
    folder.mkdir()
    (folder / "beam.py").write_text(PLANT)
    (folder / "beam.toml").write_text('[plant]\nmodel = "beam.py:Beam"\nmass = 3\n')
    return folder


def test_each_layer_overlays_the_one_before(lab):
    campaign = load_campaign(lab / "beam.toml", {"forcing.frequency": 5})
    assert campaign.rig.samples_per_period == 64
    assert (campaign.control.gain, campaign.forcing.amplitude) == (7.0, 1.0)
    assert campaign.plant == {"model": f"{lab / 'beam.py'}:Beam", "Mass": 3.0, "shape": "Flat"}
    assert campaign.forcing.frequency == 5.0


def test_paths_in_overrides_count_from_the_working_directory(lab, monkeypatch):
    (lab.parent / "beam.py").write_text(PLANT)
    monkeypatch.chdir(lab.parent)
    changes = "plant.model=beam.py:Beam", "rig.driver=beam.py:Daq", "limits.command=1"
    campaign = with_set(*changes, source=lab / "beam.toml")
    assert campaign.plant["model"] == f"{lab.parent / 'beam.py'}:Beam"
    assert campaign.rig.driver == f"{lab.parent / 'beam.py'}:Daq"


@pytest.mark.parametrize(
    ("model", "mass", "cause"),
    [("Beam", 11, "too heavy"), ("Misspelt", 1, "Misspelt.defaults, control.gian")],
)
def test_a_users_plant_is_checked(lab, model, mass, cause):
    with pytest.raises(InputError, match=cause):
        load_campaign(
            lab / "beam.toml", {"plant.model": f"{lab}/beam.py:{model}", "plant.mass": mass}
        )


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        ('plant.model = "beam.py:Bare"', "forcing.amplitude"),
        ('plant.model = "duffing"\n[[faults]]\nat = 1', r"faults\[1\].kind"),
        ('rig.port = "COM3"\nplant.length = 1', "plant.model"),
        ('rig.port = "COM3"\nforcing = {amplitude = 1, frequency = 2}', "limits.command"),
    ],
)
def test_a_missing_key_is_named(lab, text, missing):
    (lab / "short.toml").write_text(text)
    with pytest.raises(InputError, match=f"{missing} is missing"):
        load_campaign(lab / "short.toml")


def test_hardware_needs_no_model_and_may_name_constants_of_its_own(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text('rig.port = "COM3"\nlimits.command = 1\nforcing = {amplitude=1, frequency=2}')
    campaign = load_campaign(path)
    assert campaign.plant == {"model": "none"}
    loaded = load_campaign(campaign, {"plant.preload": 2, "continuation.parameter": "preload"})
    assert loaded.plant == {"model": "none", "preload": 2.0}


def test_a_loaded_campaign_takes_overrides_and_keeps_what_was_unset():
    campaign = load_campaign("pendulum", {"limits.command": None})
    changed = load_campaign(campaign, {"control.gain": np.float32(4), "seed": np.int64(2)})
    assert (changed.limits.command, changed.control.gain, changed.seed) == (None, 4.0, 2)
    assert load_campaign(campaign) == campaign


def test_set_takes_toml_values_and_bare_words():
    campaign = with_set(
        "control={gain=-2, law='pyragas'}",
        "stop.mean=[-5, -1]",
        "limits.command=unset",
        "name=1.10",
        "notes=a=b # c",
        f"seed='{2**63 - 1}'",
        'faults=[{kind="kick", at=20, size=3}]',
        "rig.latency=5",
        "RIG.Latency=4",
        "rig.latency=3",
    )
    assert (campaign.control.gain, campaign.control.law) == (-2.0, "pyragas")
    assert (campaign.stop.mean, campaign.limits.command) == ((-5.0, -1.0), None)
    assert (campaign.name, campaign.notes, campaign.seed) == ("1.10", "a=b # c", 2**63 - 1)
    assert [(fault.kind, fault.at, fault.size) for fault in campaign.faults] == [("kick", 20, 3)]
    assert campaign.rig.latency == 3
    assert with_set(r"rig.port=\\.\COM10").rig.port == r"\\.\COM10"


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("control.gain", '"control.gain" is not KEY=VALUE'),
        ("gain=2", "gain is not a key; did you mean control.gain or start.gain?"),
        ("control.gain.x=2", "control.gain.x is not a key"),
        ("control=2", "control is 2; it must be a table"),
        ("forcing.frequency=unset", "forcing.frequency is missing"),
        ("control.gain=true", "control.gain is true; it must be a number"),
        ("control.gain=1\nseed=2", "control.gain is"),
        ("control.relaxation=0", "control.relaxation is 0; it must be a number, more than 0 and"),
        ("control.harmonics=33", "control.harmonics is 33; it must be a whole number from 0 to 32"),
        ("rig.samples_per_period=64.5", "rig.samples_per_period is 64.5; it must be a whole"),
        ("rig.samples_per_period=5000", "rig.samples_per_period is 5000;"),
        ("stop.mean=none", 'stop.mean is "none"; it must be a range [low, high], or "unset"'),
        ("stop.mean=[1]", "stop.mean is [1];"),
        ("plant.length=-1", "plant.length is -1; it must be more than 0"),
        ("plant.length=0", "plant.length is 0; it must be more than 0"),
        ("plant.length=1e300", "plant.length is 1e+300;"),
        ("plant.length=long", 'plant.length is "long"; it must be a number'),
        ("plant.model=spring", 'plant.model is "spring"'),
        ("faults=[{kind=kick}]", "faults must be a list of tables"),
        ("name=\udcff", "name is"),
    ],
)
def test_a_bad_override_is_refused_by_name_and_not_blamed_on_the_file(assignment, message):
    with pytest.raises(InputError, match=f"^{re.escape(message)}"):
        with_set(assignment)


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, "nan", "1e999"])
def test_no_key_takes_nan_or_infinity(value):
    numeric = [name for name, key in KEYS.items() if not isinstance(key.kind, kinds.StrType)]
    for name in [*numeric, "plant.damping"]:
        for written in (value, [0, value]):
            with pytest.raises(InputError, match=f"^{name} is"):
                load_campaign("pendulum", {name: written})


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=6) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.sampled_from([*KEYS, "plant", "plant.length", "faults", "rig", ""]), VALUES)
def test_any_value_is_refused_cleanly_or_gives_a_stable_campaign(name, value):
    try:
        campaign = load_campaign("pendulum", {name: value})
    except InputError as error:
        assert name.partition(".NAME")[0] in str(error)
    else:
        assert load_campaign(campaign) == campaign


def test_a_source_that_is_no_file_gets_advice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pendulum").mkdir()
    assert load_campaign("pendulum").plant["model"] == "pendulum"
    with pytest.raises(InputError, match="it is a directory"):
        load_campaign("./pendulum")
    with pytest.raises(InputError, match=r"did you mean duffing\?"):
        load_campaign("dufing")


def test_unset_removes_any_key_but_is_a_word_in_free_text():
    keys = ["forcing.measured_by", "rig.latency", "rig.driver", "channels.force.unit", "name"]
    given = load_campaign("constant-force", {"rig.latency": 5})
    found = load_campaign(given, parse_overrides([f"{key}=unset" for key in keys]))
    assert (found.forcing.measured_by, found.rig.latency, found.rig.driver) == ("", 1, "")
    assert (found.channels["force"].unit, found.name) == ("", "unset")
