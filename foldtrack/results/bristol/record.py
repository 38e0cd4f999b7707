"""A record of the toolbox as the records of a journal."""

import faulthandler
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from datetime import datetime, timedelta
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from foldtrack.logs.history import session_start
from foldtrack.protocols.campaign import Campaign, Continuation, Control, Forcing, RigSettings
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import Notice, Point, Record, SessionEnd
from foldtrack.results.bristol.matfile import (
    Fields,
    check_header,
    damaged,
    listed,
    load_experiment,
    numbers,
)
from foldtrack.results.bristol.points import SAMPLES, Converter

# A frequency that varies by less than this share was meant to be fixed.
_FIXED = 1e-4


def _moment(struct: Fields, name: str) -> datetime | None:
    """A vector of MATLAB's `clock`, if the field is one."""
    try:
        clock = numbers(struct, name)
        year, month, day, hour, minute, second = [] if clock is None else clock.tolist()
        midnight = datetime(int(year), int(month), int(day))
        return midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    except (ValueError, OverflowError):
        return None


def _campaign(path: Path, experiment: Fields, points: list[Point], harmonics: int) -> Campaign:
    frequencies = [point.parameters[1] for point in points]
    swept = np.ptp(frequencies) > _FIXED * frequencies[0]
    file_name = path.name.encode(errors="replace").decode()
    name, created = experiment.get("name"), _moment(experiment, "timestamp_created")
    when = f", measured on {created:%Y-%m-%d at %H:%M}" if created else ""
    return Campaign(
        name=(name if isinstance(name, str) and name.isprintable() else file_name)[:200],
        notes=f"Imported from {file_name}, a record of the Bristol MATLAB toolbox{when}.",
        plant={"model": "none"},
        forcing=Forcing(amplitude=points[0].parameters[0], frequency=frequencies[0]),
        rig=RigSettings(samples_per_period=SAMPLES),
        control=Control(law="fourier", harmonics=harmonics),
        continuation=Continuation(parameter="frequency" if swept else "amplitude"),
    )


def convert(path: Path) -> list[Record]:
    """The journal of a record. A point that cannot be used is left out, with a warning."""
    experiment, entries = load_experiment(path)
    try:
        converter = Converter(experiment)
    except ValueError as error:
        raise InputError(f"{path} has a setting that cannot be used: {error}") from None
    began = _moment(experiment, "timestamp_created") or _moment(entries[0], "timestamp")
    points: list[Point] = []
    faults: list[str] = []
    for index, entry in enumerate(entries, 1):
        taken = _moment(entry, "timestamp")
        seconds = (taken - began).total_seconds() if taken and began else 0.0
        try:
            points.append(converter.point(entry, len(points), seconds))
        except ValueError as error:
            faults.append(f"data({index}) cannot be used: {error}")
    if not points:
        raise InputError(
            f"{path} holds no point of the Bristol toolbox. {faults[0]}; "
            f"its fields are: {listed(entries[0])}"
        )
    end = points[-1].rig_seconds
    return [
        session_start(_campaign(path, experiment, points, converter.harmonics), "import"),
        *(Notice(kind="warning", text=text) for text in dict.fromkeys(converter.gaps + faults)),
        *points,
        SessionEnd(status="finished", reason="the record was imported", rig_seconds=end),
    ]


def read_record(path: Path) -> list[Record]:
    """`convert` in a process of its own, as some damage crashes the compiled readers."""
    check_header(path)
    with ProcessPoolExecutor(1, get_context("spawn"), faulthandler.disable) as pool:
        try:
            return pool.submit(convert, path).result()
        except BrokenProcessPool:
            raise damaged(path, "it crashed the MAT-file reader") from None
