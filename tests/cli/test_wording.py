"""What the terminal says."""

import io
import sys

from typer.testing import CliRunner

from foldtrack.batch.progress import progress_of
from foldtrack.cli.batch_display import showing
from foldtrack.cli.main import COMMANDS, build_app
from foldtrack.cli.run_display import RunDisplay
from foldtrack.cli.wording import describe
from foldtrack.results.summary import summarise
from tests.view.orbits import cycle, equilibria, offspring
from tests.view.structures import backbone, response


def progress_lines(history):
    stream = io.StringIO()
    progress = RunDisplay(history.campaign, stream)
    progress.observe(history.events)
    progress.show()
    return [" ".join(line.split()) for line in stream.getvalue().splitlines()]


def test_help_lists_every_command_under_a_heading_with_its_whole_summary():
    text = CliRunner().invoke(build_app(), ["--help"]).stdout.partition("Run an experiment:")[2]
    assert all(f"\n  {name} " in text for name in COMMANDS)
    assert "Connect a rig:" in text
    assert "..." not in text
    assert "with --drive its inputs and its delay." in " ".join(text.split())


def test_a_backbone_is_told_with_its_units_and_its_damping(tmp_path, capsys):
    history = backbone(tmp_path)
    assert progress_lines(history)[-1] == (
        "point 24 forcing 1.10678 N frequency 63.2851 Hz response 0.0005 m damping 0.350% 0 periods"
    )
    ranges = "frequency 60.005 to 63.285 Hz, damping 0.206 to 0.35%"
    assert describe(history)[2:] == [
        f"backbone: {ranges}, up to a response of 0.0005 m",
        'distortion of "force", beyond its noise: at most 1.50%',
    ]
    with showing(lambda: {"a": progress_of(history)}) as show:
        show()
    assert capsys.readouterr().out.endswith(f", {ranges}\n")


def test_a_measured_forcing_is_told_with_what_its_stability_means(tmp_path):
    history = response(tmp_path)
    assert describe(history)[-2:] == [
        'distortion of "force", beyond its noise: at most 1.35%',
        'stability and folds are those of the structure under a sine of "force"; '
        "stability is inferred from the folds",
    ]
    assert not any("amplitude" in line for line in progress_lines(history))


def test_an_offspring_says_where_it_started_and_how_long_its_orbits_are(tmp_path):
    lines = describe(offspring(tmp_path, multiple=2))
    assert lines[1] == "started from point 15 of parent"
    assert lines[2].startswith("each orbit takes 2 forcing periods")


def test_a_hopf_point_is_told_with_its_frequency_and_in_a_batch(tmp_path, capsys):
    history = cycle(tmp_path)
    assert "Hopf point at wind 10 m/s (mean 0 m, frequency 2 Hz)" in describe(history)
    with showing(lambda: {"wing": progress_of(history)}) as show:
        show()
    assert "Hopf point at wind 10 m/s" in capsys.readouterr().out


def test_an_equilibrium_has_a_hopf_point_which_its_files_call_a_torus(tmp_path, capsys):
    history = equilibria(tmp_path)
    display = RunDisplay(history.campaign, sys.stdout)
    display.observe(history.events)
    display.show()
    with showing(lambda: {"wing": progress_of(history)}) as show:
        show()
    said = "\n".join([capsys.readouterr().out, *describe(history)])
    assert (said.count("Hopf point"), said.count("torus")) == (3, 0)
    assert summarise(history)["bifurcations"][0]["kind"] == "torus"
