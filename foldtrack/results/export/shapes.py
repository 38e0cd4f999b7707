"""A survey's modes in a Universal File: its nodes as dataset 2411, and a dataset 55 for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from foldtrack.logs.history import History
from foldtrack.results import survey
from foldtrack.results.export.sensors import data_type, sensors

_NORMAL_MODE, _DISPLACEMENT = 2, 8
# The data characteristic, by the number of values at a node.
_VECTORS = {3: 2, 6: 3}


def mode_datasets(history: History) -> Iterator[dict[str, Any]]:
    """Real shapes, which are 1 at the response. Only sensors in its unit can share a vector."""
    if not (history.modal and history.modal.modes):
        return
    known = sensors(history)
    response, forcing = known["response"], known["forcing"]
    every = enumerate(known[name] for name in survey.sensors(history))
    alike = {place: sensor for place, sensor in every if sensor.unit == response.unit}
    nodes = sorted({sensor.node for sensor in alike.values()})
    ones, origin = np.ones(len(nodes), int), np.zeros(len(nodes))
    where = dict.fromkeys(("def_cs", "disp_cs", "color"), ones) | dict.fromkeys("xyz", origin)
    yield {"type": 2411, "node_nums": nodes, **where}
    size = 6 if any(abs(sensor.axis) > 3 for sensor in alike.values()) else 3
    for number, mode in enumerate(history.modal.modes, 1):
        shape = np.zeros((size, len(nodes)))
        for place, sensor in alike.items():
            along = (mode.weights[place] / mode.weights[0]).real * np.sign(sensor.axis or 1)
            shape[abs(sensor.axis or 1) - 1, nodes.index(sensor.node)] = along
        # The test's mass is that between the drive and the response. The mode's own also takes
        # the shape at the drive, which is known only if a sensor is there.
        mass = 0.0
        in_kilograms = forcing.unit == "N" and data_type(response.unit)[0]
        if in_kilograms and forcing.node in nodes and abs(forcing.axis) <= size:
            at_drive = shape[abs(forcing.axis) - 1, nodes.index(forcing.node)]
            mass = max((mode.modal_mass or 0.0) * at_drive * np.sign(forcing.axis), 0.0)
        yield {
            "type": 55,
            "id1": f"mode {number}",
            "analysis_type": _NORMAL_MODE,
            "data_ch": _VECTORS[size],
            "spec_data_type": _DISPLACEMENT,
            "load_case": 1,
            "mode_n": number,
            "freq": mode.frequency,
            "modal_m": mass,
            "modal_damp_vis": mode.damping_ratio,
            "node_nums": nodes,
            **{f"r{axis}": values for axis, values in enumerate(shape, 1)},
        }
