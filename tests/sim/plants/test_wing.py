import pytest

from foldtrack import InputError, load_campaign
from foldtrack.sim.plants.wing import Wing


def test_a_command_that_balances_the_heave_spring_holds_the_wing_still():
    rates = Wing().derivative((0.01, 0, 0, 0, 0, 0), 0.0, 0.01 * Wing.heave_stiffness, 0.0)
    assert rates == pytest.approx([0] * 6)


@pytest.mark.parametrize(("name", "value"), [("inertia", 0), ("density", -1), ("unbalance", 3)])
def test_an_impossible_constant_is_named(name, value):
    with pytest.raises(InputError, match=f"{name} is {value}"):
        load_campaign("flutter", {f"plant.{name}": value})
