import os
import shutil
import signal
import tempfile

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")


def pytest_configure(config):
    """Neither the tests nor their children leave anything in the real home directory."""
    state = tempfile.TemporaryDirectory(prefix="foldtrack-state-")
    config.add_cleanup(state.cleanup)
    os.environ["XDG_STATE_HOME"] = state.name


def pytest_sessionstart():
    """A child inherits an ignored signal, as under nohup, but not a handler that does nothing."""
    for number in signal.Signals:
        if number.name in STOP_SIGNALS and signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


@pytest.fixture(scope="session")
def pendulum(tmp_path_factory):
    """The preset's run. Tests only read it."""
    from tests.support import run

    return run(tmp_path_factory.mktemp("pendulum") / "run")


@pytest.fixture
def pendulum_copy(pendulum, tmp_path):
    return shutil.copytree(pendulum.directory, tmp_path / "copy")


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than a short run."""
    monkeypatch.setattr("foldtrack.wiring.derived._draw", lambda history: None)
