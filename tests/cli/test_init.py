import os
import subprocess
import sys

from foldtrack import load_campaign


def init(*arguments):
    command = [sys.executable, "-m", "foldtrack", "init", *arguments]
    return subprocess.run(
        command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"}
    )


def test_init_prints_a_file_that_loads_to_the_same_campaign_on_any_console(tmp_path):
    printed = init(
        "pendulum", "--set", "name=Pendule forcé", "--set", "limits.command=unset"
    ).stdout
    (tmp_path / "my.toml").write_bytes(printed)
    expected = load_campaign("pendulum", {"name": "Pendule forcé", "limits.command": None})
    assert load_campaign(tmp_path / "my.toml") == expected
    assert "# m/s²" in printed.decode()


def test_init_gives_each_bandwidth_its_own_unit():
    for preset, line in (("beam", "300.0 # Hz"), ("backbone", "3000.0 # 1/s")):
        assert f" bandwidth = {line} " in " ".join(init(preset).stdout.decode().split())


def test_a_bad_key_exits_with_2_and_its_name():
    result = init("pendulum", "--set", "plant.length=nan")
    assert (result.returncode, result.stdout) == (2, b"")
    assert result.stderr.startswith(b"foldtrack: plant.length is nan;")


def test_init_alone_lists_the_presets():
    result = init()
    assert result.returncode == 2
    assert b"duffing-folds, flutter, hanging, pendulum" in result.stderr
