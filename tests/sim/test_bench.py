"""A plant that breaks is named in one sentence, whichever of its parts does."""

import pytest

from foldtrack.protocols.errors import RigError
from foldtrack.sim.bench import Bench
from foldtrack.sim.plants.duffing import Duffing
from tests import support


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OverflowError("out of range"), "ran away to infinity; force it less"),
        (KeyError("x"), "the plant's output failed: KeyError: 'x'"),
    ],
)
def test_an_error_in_the_plants_output_is_a_fault_of_the_rig(monkeypatch, error, message):
    def output(*_):
        raise error

    bench = Bench(support.campaign("duffing"))
    monkeypatch.setattr(Duffing, "output", output)
    with pytest.raises(RigError, match=message):
        bench.measure()
