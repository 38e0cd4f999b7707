"""The Python API, and the surface that later releases must keep."""

import _thread
import asyncio
import inspect
import itertools
import signal

import pytest
import typer

import foldtrack
from foldtrack.campaigns.schema import dotted_keys, dotted_values
from foldtrack.cli.main import build_app
from foldtrack.logs.liveness import is_alive
from foldtrack.sim.rig import SimulatedRig
from tests import support

pytestmark = pytest.mark.usefixtures("no_figures")


def own_members(cls):
    """With those that it inherits from other classes of ours."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("foldtrack")]
    return {name: value for base in reversed(ours) for name, value in vars(base).items()}


def surface():
    """Every public name, argument, command, flag and campaign key, one a line."""
    import foldtrack.rig

    for module in (foldtrack, foldtrack.rig):
        for name in module.__all__:
            thing = getattr(module, name)
            yield f"{module.__name__}.{name}"
            members = own_members(thing).items() if inspect.isclass(thing) else [("", thing)]
            for member, value in members:
                if not member.startswith("_") and (member or inspect.isfunction(value)):
                    is_function = inspect.isfunction(value)
                    arguments = (
                        f"({', '.join(inspect.signature(value).parameters)})" if is_function else ""
                    )
                    yield f"{module.__name__}.{name}{'.' if member else ''}{member}{arguments}"
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"foldtrack {name}"
        flags = (flag for option in command.params for flag in option.opts if flag.startswith("-"))
        yield from (f"foldtrack {name} {flag}" for flag in flags)
    yield from (f"key {key}" for key in dotted_values(support.campaign()))
    yield from (f"key {key}" for key, _ in dotted_keys() if key.startswith("channels."))


def test_the_public_surface_is_deliberate():
    """Lines may be added to the list, but never changed or removed."""
    pinned = (support.ROOT / "tests" / "public_surface.txt").read_text().splitlines()
    assert sorted(surface()) == pinned


def test_a_run_opens_as_arrays(pendulum):
    run = foldtrack.open_run(str(pendulum.directory))
    orbit = run.orbit(5)
    assert orbit["response"].mean() == pytest.approx(run.branch["mean"][5], abs=0.01)
    assert orbit["phase"].shape == orbit["command"].shape == (64,)


async def test_run_works_inside_a_running_loop_as_in_a_notebook(tmp_path):
    short = support.campaign(stop__points=2)
    blocking = foldtrack.run(short, tmp_path / "a")
    both = await asyncio.gather(*(foldtrack.run_async(short, tmp_path / name) for name in "bc"))
    assert blocking.summary == both[0].summary == both[1].summary
    assert blocking.summary["points"] == 2


async def test_cancelling_stops_the_run_cleanly(tmp_path):
    endless = support.campaign(continuation__passes=10_000)
    task = asyncio.create_task(foldtrack.run_async(endless, tmp_path))
    while not (tmp_path / "events.jsonl").exists():
        assert not task.done(), task.result().summary
        await asyncio.sleep(0.01)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    summary = foldtrack.open_run(tmp_path).summary
    assert (summary["status"], summary["reason"]) == ("stopped", "cancelled")
    assert not is_alive(tmp_path)


def test_ctrl_c_stops_the_run_even_if_it_ends_no_wait(tmp_path, monkeypatch, request):
    """`interrupt_main` only leaves a mark for the main thread, as Ctrl-C does on Windows."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    read, reads = SimulatedRig.read, itertools.count()

    def interrupting(rig):
        if next(reads) == 500:
            _thread.interrupt_main()
        return read(rig)

    monkeypatch.setattr(SimulatedRig, "read", interrupting)
    with pytest.raises(KeyboardInterrupt):
        support.run(tmp_path, continuation__passes=20)
    summary = foldtrack.open_run(tmp_path).summary
    assert (summary["status"], summary["reason"]) == ("stopped", "interrupted")
    assert not is_alive(tmp_path)


def test_an_existing_run_is_never_overwritten(pendulum_copy):
    before = (pendulum_copy / "journal.sqlite").read_bytes()
    with pytest.raises(foldtrack.InputError, match="already exists"):
        foldtrack.run("pendulum", pendulum_copy)
    assert (pendulum_copy / "journal.sqlite").read_bytes() == before
