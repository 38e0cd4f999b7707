"""The entry point, and the commands by job, as `foldtrack --help` lists them."""

import atexit
import gc
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from foldtrack._version import __version__
from foldtrack.cli.commands import experiments, live_runs, models, results, rigs
from foldtrack.protocols.errors import FoldtrackError, InputError

# Each command is a function of its name, in the module of its section.
_SECTIONS = {
    "Run an experiment": (experiments, ("run", "init", "batch", "tune")),
    "Look after a run": (live_runs, ("status", "pause", "stop", "resume")),
    "See and share results": (results, ("watch", "report", "export", "import", "replay")),
    "Work with a model": (models, ("fit", "reference", "chart")),
    "Connect a rig": (rigs, ("ports", "check", "emulate")),
}
COMMANDS = {name: module for module, names in _SECTIONS.values() for name in names}


class SectionedGroup(TyperGroup):
    """Each command has its whole summary, wrapped where the terminal is narrow."""

    # Some releases of typer take these arguments' types from click, and others have their own.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for heading, (_, names) in _SECTIONS.items():
            summaries = ((self.commands[name].help or "").split("\n\n")[0] for name in names)
            rows = zip((name.ljust(width) for name in names), summaries, strict=True)
            with formatter.section(heading):
                formatter.write_dl(list(rows))


def _version(wanted: bool) -> None:
    if wanted:
        print(f"foldtrack {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Control-based continuation that a lab can leave alone overnight.

    Start with `foldtrack run pendulum`. Exit status: 0 done; 1 the run ended early, a file was
    not written, or a replay differs; 2 bad input; 130 interrupted.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=SectionedGroup,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name, module in COMMANDS.items():
        app.command(name)(getattr(module, "import_" if name == "import" else name))
    return app


def main() -> None:
    # Our matrices are tiny, and BLAS threads would only take the core that a rig needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Most objects are those of modules, which last to the end. Searching them for garbage, as they
    # load and again at the exit, would take a fifth of a short run's time.
    gc.set_threshold(250_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a console that lacks ± or ² must not end a run
    try:
        build_app()(prog_name="foldtrack")
    except FoldtrackError as error:
        print(f"foldtrack: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"foldtrack: {where}{error.strerror or error}", file=sys.stderr)
        sys.exit(1)
