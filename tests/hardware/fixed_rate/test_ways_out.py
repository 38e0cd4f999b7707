"""Whatever a driver raises, and wherever, the hardware is told to turn off, and stays off."""

import pytest

import foldtrack
from foldtrack.rig import RigError
from tests import support

pytestmark = pytest.mark.usefixtures("no_figures")
EXAMPLES = support.ROOT / "examples"
CLASSES = {"buffered_card": "MyCard", "setpoint_controller": "MyController", "daq_rig": "DaqRig"}
# It notes its calls, and raises as told from each method's n-th call on.
DRIVER = """
import inspect, pathlib
from asyncio import CancelledError
from foldtrack.rig import LinkLost
from {module} import {name}

class Failing({name}):
    lockstep = True

def noted(name, plain):
    def note():
        with open({log!r}, "a") as file:
            print(name, file=file)
        raised, call = {faults!r}.get(name, ("", 0))
        if raised and pathlib.Path({log!r}).read_text().split().count(name) >= call:
            raise eval(raised)("enough")
    def blocking(self, *arguments):
        note()
        return plain(self, *arguments)
    async def waiting(self, *arguments):
        if name == "disarm":  # which ends the example's thread
            await plain(self)
        note()
        return await plain(self, *arguments)
    return waiting if inspect.iscoroutinefunction(plain) else blocking

for name in "open arm exchange read write change health off disarm close".split():
    if hasattr(Failing, name):
        setattr(Failing, name, noted(name, getattr(Failing, name)))
"""


@pytest.fixture
def failing(tmp_path):
    """Runs an example with faults. Gives why it ended, and the driver's calls."""

    def run(module, further="", **faults):
        for file in ("stand_ins.py", f"{module}.py"):
            (tmp_path / file).write_bytes((EXAMPLES / file).read_bytes())
        source = DRIVER.format(
            module=module, name=CLASSES[module], log=str(tmp_path / "calls"), faults=faults
        )
        (tmp_path / "failing.py").write_text(source + further)
        keys = {"rig.driver": f"{tmp_path / 'failing.py'}:Failing", "rig.watchdog": 1.5}
        campaign = foldtrack.load_campaign(EXAMPLES / f"{module}.toml", keys)
        try:
            reason = foldtrack.run(campaign, tmp_path / "run").summary["reason"]
        except (RigError, SystemExit) as error:
            reason = str(error)
        return reason, (tmp_path / "calls").read_text().replace("disarm", "off").split()

    return run


@pytest.mark.parametrize(
    ("module", "method", "call", "raised"),
    [
        ("buffered_card", "exchange", 3, "SystemExit"),
        ("buffered_card", "exchange", 3, "KeyboardInterrupt"),
        ("buffered_card", "exchange", 1, "GeneratorExit"),
        ("buffered_card", "exchange", 3, "CancelledError"),
        ("buffered_card", "open", 1, "SystemExit"),
        ("buffered_card", "open", 1, "OSError"),
        ("setpoint_controller", "read", 3, "SystemExit"),
        ("setpoint_controller", "write", 1, "KeyboardInterrupt"),
        ("daq_rig", "open", 1, "SystemExit"),
        ("daq_rig", "arm", 1, "SystemExit"),
        ("daq_rig", "read", 3, "KeyboardInterrupt"),
        ("daq_rig", "read", 3, "CancelledError"),
        ("daq_rig", "write", 3, "GeneratorExit"),
    ],
)
def test_it_is_turned_off_and_the_run_says_why(module, method, call, raised, failing):
    reason, calls = failing(module, **{method: (raised, call)})
    assert f"the rig raised {raised}: enough" in reason
    assert (calls.count("open"), calls.count(method)) == (1, call)
    after = calls[len(calls) - calls[::-1].index(method) :]
    assert after.index("off") < after.index("close")


@pytest.mark.parametrize(
    ("module", "lost", "method", "call"),
    [
        ("buffered_card", "exchange", "off", 1),
        ("buffered_card", "exchange", "close", 1),
        ("buffered_card", "exchange", "open", 2),
        ("daq_rig", "read", "disarm", 1),
        ("daq_rig", "read", "health", 1),
        ("daq_rig", "read", "close", 1),
        ("daq_rig", "read", "open", 2),
    ],
)
def test_an_exit_after_a_lost_link_ends_the_run(module, lost, method, call, failing):
    reason, calls = failing(module, **{lost: ("LinkLost", 3), method: ("SystemExit", call)})
    assert "raised SystemExit: enough" in reason
    assert (calls.count("open"), calls.count(lost)) == (call, 3)
    assert "off" in calls[len(calls) - calls[::-1].index(lost) :]


def test_an_exit_from_a_rigs_own_task_turns_it_off(failing):
    further = """
import asyncio, sys
async def arm(self, parameters, plain=Failing.arm):
    await plain(self, parameters)
    asyncio.get_running_loop().call_later(0.05, sys.exit, "enough")
Failing.arm = arm
"""
    reason, calls = failing("daq_rig", further)
    assert (reason, calls.count("arm"), "off" in calls) == ("enough", 1, True)
