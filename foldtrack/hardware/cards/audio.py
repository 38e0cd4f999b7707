"""A sound card, through PortAudio. Its unit is the full scale.

One duplex stream runs from `open` to `close`, so its delay stays the same. It plays silence unless
a `_Tape` has something for it.
"""

import os
import queue
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from foldtrack.hardware.cards.base import PATIENCE, RAN_DRY, ReadyCard, inputs_of, library
from foldtrack.methods.arrays import Array
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError, LinkLost

# These interfaces of Windows resample in silence.
_RESAMPLING = ("MME", "Windows DirectSound")
# Seconds of delay. For a JACK client that tells none, PortAudio's estimate wraps round to days.
_ABSURD = 2.0
_SLIPPED = "dropped samples; if that recurs, close other programs or give it a larger buffer"


def _portaudio(address: str = "") -> Any:
    if "asio" in address.lower().replace(",", " ").split():
        os.environ.setdefault("SD_ENABLE_ASIO", "1")  # read as the package is imported
    try:
        sounddevice = library("sounddevice")
    except OSError as error:
        raise InputError(
            f"rig.port needs PortAudio ({error}); on Debian or Ubuntu, install it with "
            "`sudo apt-get install libportaudio2`"
        ) from None
    # PortAudio looks for cards only as it starts, and this is its author's way to see a replug.
    sounddevice._terminate()
    sounddevice._initialize()
    return sounddevice


class _Tape:
    """The samples of one arming, between the driver's thread and PortAudio's. Neither locks."""

    def __init__(self) -> None:
        self.outputs = deque[float]()
        self.inputs = queue.SimpleQueue[Array | str]()  # or, at the end, what went wrong
        self._begun = self._broken = False

    def turn(self, heard: Array, slipped: bool) -> list[float] | float:
        """What to play. After any break that is silence for good, as the phase is lost."""
        if self._broken:
            return 0.0
        if (slipped and self._begun) or len(self.outputs) < len(heard):
            self._broken = True
            self.inputs.put(_SLIPPED if slipped else f"ran out of outputs, {RAN_DRY}")
            return 0.0
        self._begun = True
        self.inputs.put(heard)
        return [self.outputs.popleft() for _ in range(len(heard))]


class SoundCard(ReadyCard):
    INPUT = OUTPUT = "[1-9][0-9]{0,2}", "1"
    RATE, RANGE = 48_000, 1.0
    smooth_output = True
    _stream: Any = None
    _tape: _Tape | None = None

    @classmethod
    def devices(cls) -> Iterator[tuple[str, str]]:
        sounddevice = _portaudio()
        for found in sounddevice.query_devices():
            if (api := sounddevice.query_hostapis(found["hostapi"])["name"]) not in _RESAMPLING:
                has = (
                    "{max_input_channels} in, {max_output_channels} out, {default_samplerate:g} Hz"
                )
                yield f"{found['name']}, {api}", has.format_map(found)

    @classmethod
    def complaints(cls, campaign: Campaign) -> Iterator[str]:
        yield from super().complaints(campaign)
        for key in (key for key, own in inputs_of(campaign).items() if own.iepe):
            yield f"{key}.iepe is true, but a sound card cannot supply a sensor; use a conditioner"

    def open(self) -> float:
        sounddevice = _portaudio(self._address)
        self._columns = [int(source) - 1 for source in self._sources]
        self._column = int(self.campaign.drive.source) - 1
        self._take_ranges([self.RANGE] * len(self._columns), self.RANGE)
        ins = self._find(sounddevice, "input", max(self._columns) + 1)
        outs = self._find(sounddevice, "output", self._column + 1)
        # Some systems would copy a single channel to both sides.
        played = min(max(self._column + 1, 2), outs["max_output_channels"])
        try:
            self._stream = sounddevice.Stream(
                samplerate=self._rate,
                device=(ins["index"], outs["index"]),
                channels=(max(self._columns) + 1, played),
                dither_off=True,
                callback=self._turn,
            )
            self._stream.start()
        except sounddevice.PortAudioError as error:
            raise InputError(
                f"rig.port: {ins['name']} does not open at {self._rate:g} Hz ({error.args[0]}); "
                f"close other programs that use it, or try rig.sample_rate = "
                f"{ins['default_samplerate']:g}"
            ) from None
        # PortAudio only estimates the delay. Most is declared, to bring the rest within the probe's
        # reach. Leaving it a period keeps the run from taking the estimate for the truth.
        sure = sum(self._stream.latency) - 1 / self.campaign.forcing.frequency
        self.converter_delay = sure * self._rate if 0 < sure < _ABSURD else None
        self._description = [("input", ins["name"]), ("output", outs["name"])]
        return float(self._stream.samplerate)

    def _find(self, sounddevice: Any, kind: str, channel: int) -> Any:
        try:
            found = sounddevice.query_devices(self._address, kind)
        except ValueError as error:
            cause = " ".join(str(error).split())
            raise InputError(f"rig.port: {cause}; take a name from `foldtrack ports`") from None
        if (api := sounddevice.query_hostapis(found["hostapi"])["name"]) in _RESAMPLING:
            raise InputError(f"rig.port: {api} resamples; end the name with WASAPI or ASIO")
        if channel > (most := found[f"max_{kind}_channels"]):
            raise InputError(f'rig.port: {found["name"]} has no {kind} "{channel}", only {most}')
        return found

    def _turn(self, heard: Array, played: Array, count: int, times: object, slips: object) -> None:
        played.fill(0.0)
        if tape := self._tape:
            played[:, self._column] = tape.turn(heard[:, self._columns], bool(slips))

    def _transfer(self, values: Array, start: bool) -> Array:
        if start:
            self._latest, self._heard = _Tape(), np.zeros((0, len(self._columns)))
        self._latest.outputs.extend(values.tolist())
        if start:
            self._tape = self._latest
        block, parts = self.campaign.rig.block, [self._heard]
        while sum(map(len, parts)) < block:
            try:
                part = self._latest.inputs.get(timeout=PATIENCE)
            except queue.Empty:
                raise LinkLost("the sound card has stopped; check its cable") from None
            if isinstance(part, str):
                raise LinkLost(f"the sound card {part}")
            parts.append(part)
        rows, self._heard = np.split(np.concatenate(parts), [block])
        return rows.T

    def off(self) -> None:
        self._tape = None

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            with suppress(library("sounddevice").PortAudioError):  # the card has gone
                stream.stop()  # which plays what it has, and that ends in silence
            stream.close()
