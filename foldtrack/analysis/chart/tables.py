"""The paper's two charts, over the gain and the position on the branch."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from foldtrack.analysis.chart import closed_loop
from foldtrack.analysis.chart.stations import Stations, choose_stations
from foldtrack.analysis.starts.first_orbit import tracer_for
from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.arrays import Array
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.stability.crossings import NEUTRAL
from foldtrack.protocols.campaign import Campaign, units_of
from foldtrack.protocols.errors import InputError
from foldtrack.results.files import write_campaign, write_csv
from foldtrack.results.tables import Row, column_of

GRID = 40
MOST_VALUES = 200  # on either axis
# A cell costs the cube of each of these.
MOST_SAMPLES = 256
MOST_LATENCY = 256
_GIVEN_FORCING = "and a chart is drawn only for a given forcing"
_ONE_PERIOD = "and a chart is drawn only for orbits of one forcing period"


@dataclass(frozen=True)
class Chart:
    """Each table has a row for each station and a column for each gain. NaN is no value."""

    campaign: Campaign
    units: dict[str, str]
    gains: Array
    stations: Stations
    multiplier: Array
    condition: Array
    inverse_norm: Array

    @property
    def stable(self) -> NDArray[np.bool_]:
        return self.multiplier < 1 - NEUTRAL

    def best_column(self) -> int:
        """The gain that holds the most stations, and among those has the best worst multiplier."""
        stable = self.stable
        worst = np.where(stable | ~stable.any(axis=0), self.multiplier, 0.0).max(axis=0)
        return int(np.lexsort((worst, -stable.sum(axis=0)))[0])

    def advice(self) -> str:
        if len(self.gains) > 1 and np.allclose(self.multiplier, self.multiplier[:, :1], 0, NEUTRAL):
            return "The gain makes no difference: check control.law, and that the command acts."
        column = self.best_column()
        gain, held = self.gains[column], self.stable[:, column]
        if held.all():
            worst = self.multiplier[:, column].max()
            text = (
                f"Recommended gain: {gain:.4g}. Its largest multiplier is {worst:.3f}, so a "
                f"transient falls tenfold within {math.log(0.1) / math.log(worst or 1e-300):.1f}"
                " periods."
            )
            if len(self.gains) > 1 and abs(gain) == np.abs(self.gains).max():
                text += " It is the largest gain charted; a larger one may do better."
            return text
        text = "No charted gain holds every position."
        if held.any():
            text += f" Recommended gain: {gain:.4g}, which holds {held.sum()} of {len(held)}."
        return text + " Try other --gains, or other settings in [control]."

    def rows(self) -> Iterator[Row]:
        parameter = column_of(self.campaign.continuation.parameter)
        for column, gain in enumerate(self.gains.tolist()):
            for row, orbit in enumerate(self.stations.orbits):
                yield {
                    "gain": gain,
                    "mean": float(self.stations.means[row]),
                    "multiplier": float(self.multiplier[row, column]),
                    "condition": float(self.condition[row, column]),
                    "inverse_norm": float(self.inverse_norm[row, column]),
                    "position": float(self.stations.positions[row]),
                    parameter: float(self.stations.parameters[row]),
                    "response_amplitude": orbit.response_amplitude,
                }


def _check(campaign: Campaign, gains: Sequence[float], means: Sequence[float]) -> None:
    if leg_of(campaign).kind.frees:
        kind = campaign.continuation.orbits
        raise InputError(f'continuation.orbits is "{kind}", {_GIVEN_FORCING}; use "forced"')
    if measured := campaign.forcing.measured_by:
        raise InputError(
            f'forcing.measured_by is "{measured}", {_GIVEN_FORCING}; unset it, and give the drive '
            "as forcing.amplitude"
        )
    if (multiple := campaign.continuation.period_multiple) > 1:
        raise InputError(f"continuation.period_multiple is {multiple}, {_ONE_PERIOD}; unset it")
    if campaign.origin:
        raise InputError(
            f"the campaign starts from {campaign.origin.place}, and a chart is drawn only from a "
            "stable start"
        )
    for name, values in (("gains", gains), ("means", means)):
        if len(values) > MOST_VALUES:
            raise InputError(f"--{name} has {len(values)} values; give at most {MOST_VALUES}")
        if not all(abs(value) <= 1e30 for value in values):
            raise InputError(f"--{name} must be finite numbers, no larger than 1e30")
    if not LAWS[campaign.control.law].proportional_derivative:
        raise InputError(
            f'control.law is "{campaign.control.law}", and a chart is of a PD controller\'s gain; '
            "set another law, with its control.derivative_time"
        )
    if campaign.control.derivative_time < 0:
        raise InputError("control.derivative_time is negative, and a chart cannot show a lag")
    for key, most in (("samples_per_period", MOST_SAMPLES), ("latency", MOST_LATENCY)):
        if (value := getattr(campaign.rig, key)) > most:
            raise InputError(
                f"rig.{key} is {value}, and a chart takes at most {most}; lower "
                "rig.samples_per_period and rig.latency in proportion, with --set"
            )


def _cell(
    plant: closed_loop.Lifted, law: closed_loop.Lifted, gain: float, campaign: Campaign
) -> tuple[float, float, float]:
    """The dominant multiplier, cond J and ‖J⁻¹‖."""
    steerable = LAWS[campaign.control.law].steerable
    multiplier = math.inf
    condition = inverse_norm = math.inf if steerable else math.nan
    # A wild gain overflows, and J does not exist where a multiplier is 1. Both count as infinite.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        loop = closed_loop.close_loop(plant, law, gain)
        multiplier = closed_loop.dominant_multiplier(loop)
        if steerable:
            jacobian = closed_loop.newton_jacobian(loop, campaign.continuation.response_scale)
            values = np.linalg.svd(jacobian, compute_uv=False)
            condition, inverse_norm = values[0] / values[-1], 1 / values[-1]
    return multiplier, condition, inverse_norm


def compute_chart(
    campaign: Campaign,
    gains: Sequence[float] = (),
    means: Sequence[float] = (),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Chart:
    """By default, gains up to three times the campaign's, along the whole of its branch."""
    _check(campaign, gains, means)
    gains = gains or np.linspace(0, 3 * (campaign.control.gain or 1.0), GRID).round(12).tolist()
    axis = np.unique(gains)
    tracer = tracer_for(campaign)
    if (multiple := tracer.campaign.continuation.period_multiple) > 1:
        raise InputError(
            f"the model settles on an orbit of {multiple} periods, {_ONE_PERIOD}; start elsewhere"
        )
    stations = choose_stations(tracer, means, GRID)
    law = closed_loop.lift_law(campaign)
    cells = []
    for orbit in stations.orbits:
        plant = closed_loop.lift_plant(tracer.shooting, orbit)
        cells.append([_cell(plant, law, gain, campaign) for gain in axis])
        progress(len(cells), len(stations.orbits))
    units = units_of(tracer.campaign, tracer.shooting.model.plant.units)
    return Chart(tracer.campaign, units, axis, stations, *np.moveaxis(np.array(cells), 2, 0))


def write_tables(chart: Chart, directory: Path) -> None:
    """Write chart.csv, and the campaign.toml that it belongs to."""
    rows = list(chart.rows())
    write_csv(directory / "chart.csv", list(rows[0]), rows)
    write_campaign(directory, chart.campaign)
