import os
import shutil
import tempfile

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    """Neither the tests nor their children leave anything in the real home directory."""
    state = tempfile.TemporaryDirectory(prefix="foldtrack-state-")
    config.add_cleanup(state.cleanup)
    os.environ["XDG_STATE_HOME"] = state.name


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
    monkeypatch.setattr("foldtrack.logs.derived._draw", lambda history: None)
