import re

import pytest

from foldtrack import InputError, load_campaign

PORT = {"rig.port": "COM3"}
DRIFT = {"kind": "drift", "size": 0.01}


@pytest.mark.parametrize(
    ("preset", "changes", "complaint"),
    [
        ("pendulum", {"stop.mean": [-1, -4]}, "stop.mean is [-1.0, -4.0]; it must be [low, high]"),
        ("pendulum", {"limits.response": [1, 1]}, "limits.response is"),
        ("pendulum", {"forcing.amplitude": 2}, "forcing.amplitude 2 is outside limits.amplitude"),
        ("duffing", {"forcing.frequency": 1}, "leaves out the start, forcing.frequency = 1"),
        ("buckling", {"plant.load": 5}, "leaves out the start, plant.load = 5"),
        ("pendulum", {"continuation.parameter": "dampng"}, "did you mean damping?"),
        ("pendulum", {"continuation.parameter": "model"}, 'continuation.parameter is "model"'),
        ("pendulum", {"continuation.parameter": ""}, 'continuation.parameter is ""'),
        ("pendulum", {"folds.parameter": "frequency"}, "folds.range is missing"),
        ("pendulum-folds", {"folds.parameter": "actuation"}, 'folds.parameter is "actuation"'),
        ("pendulum-folds", {"folds.parameter": "amplitude"}, "as is continuation.parameter"),
        ("pendulum-folds", {"folds.range": [4, 5]}, "folds.range is [4.0, 5.0], which leaves out"),
        ("pendulum-folds", {"continuation.passes": 2}, "continuation.passes is 2"),
        ("pendulum-folds", {"control.law": "pyragas"}, "folds.parameter needs a law"),
        ("pendulum", {"control.law": "washout", "continuation.passes": 2}, "above 1 needs a law"),
        ("pendulum", {"control.law": "washout", "stability.measure": True}, "measure needs a law"),
        ("pendulum", {"control.harmonics": 32}, "control.harmonics is 32; it must be below half"),
        ("buckling", {"stop.response_amplitude": [0, 1]}, "use stop.mean"),
        (
            "flutter",
            {"continuation.orbits": None, "stop.response_amplitude": [0, 1]},
            "these orbits have no amplitude",
        ),
        ("pendulum", {"control.gain": 0, "stability.measure": True}, "control.gain is 0"),
        ("pendulum", {"rig.samples_per_period": 11, "stability.measure": True}, "12 or more"),
        ("pendulum", {"rig.latency": 64064}, "rig.latency is 64064"),
        ("pendulum", {"noise.encoder_counts": 0}, "noise.encoder_counts is 0"),
        ("pendulum", {"rig.resolution": 0.1}, "rig.resolution is for an analogue sensor"),
        ("pendulum", {"rig.counter_bits": 11}, "rig.counter_bits is 11"),
        ("duffing", {"rig.resolution": 1e-12}, "a coarser rig.resolution"),
        ("pendulum", {**PORT, "rig.driver": "daq.py:Daq"}, "rig.port and rig.driver are both"),
        ("pendulum", {"rig.driver": "daq.py"}, 'write it as "file.py:Class"'),
        ("pendulum", {"rig.driver": "absent.py:Daq"}, "rig.driver: there is no file"),
        ("pendulum", {**PORT, "limits.command": None}, "limits.command is missing"),
        ("pendulum", {**PORT, "faults": [{"kind": "drop"}]}, "is for a simulated rig"),
        ("pendulum", {"faults": [DRIFT]}, 'faults[1].constant is ""'),
        ("buckling", {"faults": [{**DRIFT, "constant": "load"}]}, "which the campaign continues"),
        ("buckling", {"faults": [{"kind": "kick", "constant": "cubic"}]}, "is for a drift"),
        ("duffing", {"plant.stiffness": 1e20}, "over 100,000 in a period"),
        ("duffing", {"plant.model": "none", "forcing": {"amplitude": 1, "frequency": 0.2},
                     "continuation.parameter": "frequency"}, "name a model to simulate"),
    ],
)  # fmt: skip
def test_keys_that_contradict_each_other_are_refused(preset, changes, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load_campaign(preset, changes)


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        ("control", "gain", 0.0),
        ("control", "gain", -3.0),
        ("control", "harmonics", 31),
        ("rig", "counter_bits", 12),
        ("limits", "frequency", (3.0, 3.0)),
        ("stop", "parameter", (0.0, 0.02)),
    ],
)
def test_values_on_the_edge_are_accepted(table, key, value):
    campaign = load_campaign("pendulum", {f"{table}.{key}": value})
    assert getattr(getattr(campaign, table), key) == value
