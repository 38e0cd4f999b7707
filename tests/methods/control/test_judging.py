import numpy as np
import pytest

from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.control.judging import PeriodJudge
from foldtrack.methods.control.servo import Servo
from foldtrack.protocols.messages import Measurement, Order, Period
from foldtrack.protocols.rig import Steering
from tests.support import campaign

ORDER = Order((0.02, 3.0), Steering("track", (-2.0,)), accuracy=1e-3, number=1)


def measure(response, command=0.0, **settings):
    """The verdict of a device's servo or of the judge. `response` takes the time in periods."""
    leg = leg_of(campaign(rig__loop="device", **settings))
    servo = Servo(leg.setup, leg.regime, ORDER.parameters, lambda change: None)
    judge = PeriodJudge(leg.setup, leg.regime)
    judge.begin(ORDER)
    servo.land(ORDER)
    for number in range(-1, 1000):  # the order takes a period to reach the device
        servo.begin_period(0)
        values = response(number + np.arange(64) / 64).reshape(4, -1).tolist()
        for part, commands in zip(values, np.resize(command, (4, 16)).tolist(), strict=True):
            servo.answer(part, part, commands)
            servo.look(0)
        period = servo.report(Period(number, 0.0, 0, (), ()), still=False, obeyed=0, sample=0)
        if period.finding:
            return Measurement(number, 0.0, period.finding[0], detail=period.finding[1])
        if period.order and isinstance(answer := judge.observe(period), Measurement):
            return answer
    raise AssertionError("no verdict")


def orbit(time):
    return -2.001 + 0.1 * np.sin(2 * np.pi * time)


def test_whole_turns_that_slipped_before_do_not_count():
    found = measure(lambda time: orbit(time) - 6 * np.pi)
    assert (found.verdict, found.coefficients) == ("settled", pytest.approx((-2.001,)))


def test_a_response_beyond_its_limits_is_refused_at_once():
    found = measure(orbit, limits__response=[-2.05, 0])
    assert (found.verdict, found.period) == ("refused", 0)


def test_sensor_noise_is_no_motion():
    random = np.random.default_rng(0)
    assert measure(lambda time: orbit(time) + random.normal(0, 0.04, 64)).verdict == "settled"


def test_a_command_that_keeps_being_cut_is_stopped_within_ten_periods():
    found = measure(orbit, command=np.resize([20.0, 0.0, 0.0, 0.0], 64))
    assert (found.verdict, "limits.command" in found.detail) == ("too strong", True)
    assert found.period < 10


def test_a_flutter_between_the_harmonics_never_settles():
    assert measure(lambda t: orbit(t) + 0.06 * np.cos(2 * np.pi * 9.5 * t)).verdict == "restless"


@pytest.mark.parametrize(
    ("response", "options", "detail"),
    [
        (lambda time: -2 + np.pi - 2 * np.pi * time, {}, "left the orbit"),  # it hangs still
        (lambda time: orbit(time) - 0.2 * time, {}, "left the orbit"),
        (orbit, {"command": -20.0}, "limits.command"),
    ],
)
def test_control_is_lost_within_a_few_periods(response, options, detail):
    found = measure(response, **options)
    assert (found.verdict, detail in found.detail, found.period < 6) == ("lost", True, True)
