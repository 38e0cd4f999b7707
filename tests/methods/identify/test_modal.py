"""The modes of a broadband record, against the linear structure that made it."""

import numpy as np
import pytest
from msgspec.structs import replace

from foldtrack.methods.identify.changing_shape import with_its_shape
from foldtrack.methods.identify.modal import CHANGED, FAULTY, changes
from foldtrack.methods.packing import unpack
from foldtrack.protocols.events import Point
from tests.rigs.modal_records import accelerances, harmonics, hum, shaken

BAND = (30.0, 300.0)
# Hz, damping ratio, and the shape at the drive, at the response and at a channel.
PLAIN = [(49.7, 0.004, 0.5, 0.5, 0.9), (170.0, 0.003, 0.4, -0.3, 0.6)]
OUTSIDE = [(12.0, 0.01, 0.5, 0.5, 0.4), (330.0, 0.004, 0.5, 0.4, -0.5), (700, 0.01, 0.5, 0.5, 0.5)]
CLOSE = [(100.0, 0.004, 0.4, 0.4, 0.5), (101.5, 0.002, 0.4, 0.3, -0.5)]
WEAK = [(240.0, 0.003, 0.02, 0.4, 0.5)]


def modal(modes, seed=0, **options):
    return shaken(accelerances([*modes, *OUTSIDE]), BAND, seed, **options)


@pytest.mark.parametrize(
    ("modes", "spoil"), [(PLAIN + CLOSE + WEAK, None), (PLAIN, hum), (PLAIN, harmonics)]
)
def test_just_the_modes_in_the_band_are_found_within_their_errors(modes, spoil):
    found = modal(modes, spoil=spoil).modes
    for mode, (hertz, ratio, _, sensor, channel) in zip(found, sorted(modes), strict=True):
        assert abs(mode.frequency - hertz) < 4 * mode.frequency_error < 0.002 * hertz
        assert abs(mode.damping_ratio - ratio) < 4 * mode.damping_error < 0.4 * ratio
        assert mode.weights[1] / mode.weights[0] == pytest.approx(channel / sensor, rel=0.1)


def test_the_modal_mass_has_its_sign_and_the_response_its_coherence():
    test = shaken(structure := accelerances(PLAIN), BAND, 1)
    assert [mode.modal_mass for mode in test.modes] == pytest.approx([4, -1 / 0.12], rel=0.01)
    hertz, *columns = unpack(test.spectra).reshape(-1, 7).T
    for real, imag, coherence, true in zip(
        *np.split(np.array(columns), 3), structure(hertz).T[1:], strict=True
    ):
        assert np.median(abs((real + 1j * imag) / true - 1)) < 0.02
        assert coherence.min() < 0.5 < 0.98 < np.median(coherence)


def test_without_a_force_cell_a_shakers_own_resonance_is_no_mode():
    test = modal([PLAIN[1], (70.0, 0.001, 3.0, 0.5, 0.5)], measured=False)
    assert [(round(mode.frequency), mode.modal_mass) for mode in test.modes] == [(170, None)]
    assert "forcing.measured_by" in test.remarks[0]


def test_a_repeat_tells_a_changed_specimen_from_noise_and_from_a_fault():
    first = modal(PLAIN)
    assert not changes(first, modal(PLAIN, 1, seconds=2.0), CHANGED)
    cracked = modal([PLAIN[0], (169.5, *PLAIN[1][1:])], 1, seconds=2.0)
    assert changes(first, cracked, CHANGED) == [
        "the frequency of mode 2 at 170 Hz has changed by -0.29%"
    ]
    assert not changes(first, cracked, FAULTY)
    assert len(changes(first, replace(first, modes=()), FAULTY)) == 2


def test_the_damping_is_that_of_the_shape_which_the_sensors_show():
    """By the balance of power, for a sensor at the drive point and a fifth of another mode."""
    modes = [(50.0, 0.004, 0.5, 0.5, 0.9), (170.0, 0.003, 0.4, 0.4, -0.6)]
    test, shapes = shaken(accelerances(modes), BAND, 2), np.array(modes)[:, 3:]
    for share in (0.0, 0.2):
        response, channel = np.array([1.0, share]) @ shapes
        point = Point(
            number=0,
            parameters=(0.016, 50.0),
            coefficients=(0.0, 0.0, response),
            response_amplitude=response,
            channels=((0.0, 0.0, channel),),
            damping_ratio=1 / (2 * 4.0 * response),
            damping_error=1e-4,
            modal_mass=4.0,
        )
        found = with_its_shape(point, test, 0, [(1, 0)])
        assert found.damping_ratio == pytest.approx(response / (2 * (1 + share**2)), rel=0.01)
        assert (found is point) == (share == 0)
