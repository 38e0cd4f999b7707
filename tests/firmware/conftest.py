import os
import shutil
from pathlib import Path

import pytest

from tests.hardware.devices import make


def require(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def native(tmp_path_factory):
    """The directory with the core's programs, built with warnings as errors and sanitizers."""
    require(shutil.which("cc") and shutil.which("make"), "a C compiler and make")
    return make("native", tmp_path_factory.mktemp("native"))


@pytest.fixture
def avr(tmp_path):
    core = Path(os.environ.get("ARDUINO", "/usr/share/arduino/hardware/arduino/avr"))
    found = shutil.which("avr-g++") and shutil.which("make") and core.is_dir()
    require(found, "make, gcc-avr, avr-libc and arduino-core-avr")
    return make("avr", tmp_path)
