"""Broadband records of linear structures on a shaker, made in the frequency domain."""

import math

import numpy as np

from foldtrack.methods.identify.modal import Record, modal_test
from foldtrack.methods.signals.channels import COEFFICIENTS, digest

SAMPLES = 64
#: The mass of its armature, its braking and its suspension.
SHAKER = (0.057, 44.5, 9932.0)


def accelerances(modes):
    """Of modes (Hz, damping ratio, shape at the drive, then at each sensor), as [Hz, place]."""
    hertz, ratios, *shapes = np.transpose(modes)

    def at(frequencies):
        f = frequencies[:, None]
        each = -(f**2) / (hertz**2 - f**2 + 2j * ratios * hertz * f)
        return each @ (np.array(shapes) * shapes[0]).T

    return at


def hum(signals, times):
    wandering = 50.02 * times + 0.03 * np.sin(1.3 * times)
    return signals + 0.3 * np.cos(2 * np.pi * wandering) + 0.1 * np.cos(6 * np.pi * wandering)


def harmonics(signals, times):
    return np.vstack([signals[:1], signals[1:] + 0.03 * signals[1:] ** 2])


def shaken(structure, band, seed, *, seconds=4.0, noise=0.02, measured=True, spoil=None):
    """The modal test of a structure, cut out of a long record so that it rings at both ends.

    `noise` is a share of each signal. `spoil` changes the signals, given them and their times.
    """
    dice, frequency = np.random.default_rng(seed), band[1] / 2
    periods = round(seconds * frequency)
    command = np.repeat(dice.choice([-1.0, 1.0], 4 * periods * 8), SAMPLES // 8)
    times = np.arange(len(command)) / (SAMPLES * frequency)
    hertz = np.fft.rfftfreq(len(command), times[1])[1:]
    places, rate = structure(hertz), 1j * math.tau * hertz
    force = np.fft.rfft(command)[1:] / (1 + rate / (12 * band[1]))  # behind an amplifier
    force /= 1 + np.polyval(SHAKER, rate) / rate**2 * places[:, 0]
    lines = np.column_stack([force, places[:, 1:] * force[:, None]])
    clean = np.fft.irfft(np.vstack([0 * lines[0], lines]), axis=0).T
    sizes = clean.std(axis=1, keepdims=True)

    def record(signals, given, count):
        signals = signals / sizes + noise * dice.standard_normal(signals.shape)
        signals = sizes * (spoil(signals, times) if spoil else signals)
        rows = np.vstack([given, signals])[:, : count * SAMPLES].reshape(-1, count, SAMPLES)
        turns = np.arange(SAMPLES) / SAMPLES
        digests = digest(turns, rows[3:].reshape(-1, SAMPLES))[:, :COEFFICIENTS]
        channels = digests.reshape(-1, count, COEFFICIENTS).transpose(1, 0, 2)
        return Record(frequency, rows[int(measured)], rows[2], channels)

    loud, quiet = record(clean, command, periods), record(0 * clean, 0 * command, 32)
    return modal_test(loud, quiet, band, measured=measured, order=None)
