import shutil
import subprocess

from tests.firmware.conftest import require
from tests.hardware.devices import FIRMWARE


def test_the_sketch_links_within_an_unos_memory(avr):
    records = (avr / "Pendulum.hex").read_text().split()
    image = b"".join(bytes.fromhex(record[9:-2]) for record in records)
    assert b"foldtrack Uno pendulum" in image
    assert len(image) < 30_720


def test_on_another_chip_its_first_error_names_the_one_that_it_needs():
    require(shutil.which("avr-g++"), "gcc-avr")
    sketch = FIRMWARE / "examples" / "Pendulum" / "Pendulum.ino"
    command = ["avr-g++", "-mmcu=atmega2560", "-fsyntax-only", "-x", "c++", sketch]
    errors = subprocess.run(command, capture_output=True, text=True).stderr
    assert "This sketch needs an ATmega328P" in errors.splitlines()[0]
