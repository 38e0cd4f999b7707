"""A fitted model as a campaign file, with the channels and the noise of the rig that it is of."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import tomli_w

from foldtrack.campaigns.render import render_value
from foldtrack.campaigns.schema import SCHEMA
from foldtrack.methods.identify.nonlinear_modes import (
    FREQUENCY,
    SIZE,
    NonlinearMode,
    NonlinearModes,
)
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import Chosen
from foldtrack.results.channels import known_channels
from foldtrack.results.files import output_file
from foldtrack.results.predictions import Measured
from foldtrack.results.tables import column_units
from foldtrack.sim.plants.modal import SENSORS

_HEADING = "# A model by `foldtrack fit`."
# The share of a channel's motion that the modes may leave unexplained.
_STRAY = 0.2
# The file's own branch rises to this share of the first mode's measured amplitude, and reaches
# this share of the frequency beyond its backbone.
_HEIGHT, _FLANK = 0.8, 0.06
# The simulated sensor's step, as a share of the least of the runs' largest responses.
_STEP = 2.0**-16


def model_path(out: Path) -> Path:
    """An earlier model may be replaced, but no other file."""
    path = output_file(out, Path("model.toml"))
    if path.exists():
        with path.open("rb") as file:
            if _HEADING.encode() not in file.readline(200):
                raise InputError(f"{path} exists, and is no fitted model; choose another --out")
    return path


def shapes(model: NonlinearModes, runs: Sequence[Measured]) -> tuple[NonlinearModes, list[str]]:
    """With each channel as a real multiple of each mode; and a warning for any that is none."""
    rows: dict[str, list[list[complex]]] = {}
    for run in runs:
        campaign, orbits = run.history.campaign, run.orbits
        motions = model.motions(orbits, model.leading(orbits))
        readings = motions * (1j * math.tau * orbits[:, FREQUENCY]) ** model.order
        for point, parts in zip(run.points, readings.T, strict=True):
            for name, (_, cosine, sine, *_) in known_channels(campaign, point):
                if name not in (campaign.forcing.measured_by, campaign.rig.loopback):
                    rows.setdefault(name, []).append([*parts, complex(cosine, -sine)])
    found, warnings = {}, []
    for name, table in rows.items():
        sides = np.vstack([np.real(table), np.imag(table)])
        shares = np.linalg.lstsq(sides[:, :-1], sides[:, -1])[0]
        if np.linalg.norm(sides @ [*shares, -1]) < _STRAY * np.linalg.norm(sides[:, -1]):
            found[name] = shares
        else:
            warnings.append(f"the channel {name} does not move with the modes, and is left out")
    tables = [
        msgspec.structs.replace(mode.table, shape={name: found[name][index] for name in found})
        for index, mode in enumerate(model.modes)
    ]
    return replace(model, modes=[*map(NonlinearMode, tables)]), warnings


def _tables(model: NonlinearModes, runs: Sequence[Measured]) -> dict[str, dict[str, Any]]:
    history, first = runs[0].history, model.modes[0]
    units, measured_by = column_units(history), history.campaign.forcing.measured_by
    size = np.array(_HEIGHT * first.table.amplitude[-1])
    force = float(abs(first.stiffness(size, float(first.at(size)[0]))) * size)
    span = min(first.table.frequency) * (1 - _FLANK), max(first.table.frequency) * (1 + _FLANK)
    low, high, force = (float(f"{value:.3g}") for value in (*span, force))
    channels = {name: own for run in runs for name, own in run.history.campaign.channels.items()}
    ranges = [limits for run in runs if (limits := run.history.campaign.limits.response)]
    events = (event for run in runs for event in run.history.events)
    noises = [event.noise for event in events if isinstance(event, Chosen) and event.noise]
    largest = [run.box[SIZE] for run in runs]
    reach = float(f"{2 * max(largest):.2g}")
    return {
        "plant": {
            "model": "modal",
            "sensor": SENSORS[model.order],
            "residual_flexibility": model.flexibility,
            "residual_inertance": model.inertance,
        },
        "response": {"unit": units.get("response_amplitude", "")},
        "drive": {"unit": units.get("forcing_amplitude", "")},
        "noise": {"sensor": float(f"{np.median(noises or [0.0]):.2g}")},
        "rig": {"resolution": float(f"{_STEP * min(largest):.1g}")},
        "forcing": {"amplitude": force, "frequency": low},
        "continuation": {"parameter": "frequency"},
        "stop": {"parameter": (low, high)},
        "limits": {"response": max(ranges, key=np.ptp, default=(-reach, reach))},
        **{
            f"channels.{name}": {"unit": own.unit}
            for name, own in channels.items()
            if name in (*first.table.shape, measured_by)
        },
    }


def _rounded(value: Any) -> Any:
    if isinstance(value, tuple):
        return [*map(_rounded, value)]
    if isinstance(value, dict):
        return {name: _rounded(own) for name, own in value.items()}
    return float(f"{value:.7g}") if isinstance(value, float) else value


def _report(
    model: NonlinearModes, misfits: Mapping[str, float], unused: Mapping[str, float]
) -> Iterator[str]:
    for number, mode in enumerate(model.modes, 1):
        sizes = np.array(mode.table.measured)
        natural, damping, mass = mode.at(sizes)
        yield (
            "mode {}: {:.5g} to {:.5g} Hz, damping ratio {:.3%} to {:.3%}, modal mass {:.4g}, "
            "at responses from {:.3g} to {:.3g}"
        ).format(
            number,
            *natural / math.tau,
            *damping,
            math.copysign(mass[0], mode.table.mass[0]),
            *sizes * natural**model.order,
        )
    yield f"the sensor is taken to read {SENSORS[model.order]}"
    width = max(len("misfit"), *map(len, misfits))
    yield f"{'misfit':{width}}  fitted  left out"
    for name, misfit in misfits.items():
        apart = "unknown" if math.isnan(unused[name]) else f"{unused[name]:.2%}"
        yield f"{name:{width}}  {misfit:6.2%}  {apart:>8}"


def model_text(
    model: NonlinearModes,
    runs: Sequence[Measured],
    misfits: Mapping[str, float],
    unused: Mapping[str, float],
    warnings: Sequence[str],
) -> str:
    """Its notes tell of the fit."""
    report = [*_report(model, misfits, unused), *(f"warning: {text}" for text in warnings)]
    notes = "".join(f"{line}\n" for line in report)[:100_000]
    lines = [f"{_HEADING} `reference` predicts from it, and `run` takes it as a rig.", ""]
    lines.append(tomli_w.dumps({"notes": notes}, multiline_strings=True).rstrip())
    for name, table in _tables(model, runs).items():
        lines += ["", f"[{name}]"]
        lines += [f"{key} = {render_value(_rounded(value))}" for key, value in table.items()]
    keys = SCHEMA["modes"].children or {}
    for mode in model.modes:
        lines += ["", "[[modes]]"]
        for key, value in msgspec.structs.asdict(mode.table).items():
            if value:
                line = f"{key} = {render_value(_rounded(value))}"
                wrapped = textwrap.wrap(line, 100, subsequent_indent="    ", break_on_hyphens=False)
                lines += [f"# {keys[key].description}", *([line] if key == "shape" else wrapped)]
    return "\n".join(lines) + "\n"
