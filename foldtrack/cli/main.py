"""The entry point.

Each command is the function `command` of a module here. Those modules import only typer and the
standard library at the top, so that `--help` answers at once.
"""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from foldtrack._version import __version__
from foldtrack.cli.help import COMMANDS, SectionedGroup
from foldtrack.protocols.errors import FoldtrackError, InputError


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
    for name in COMMANDS:
        module = "import_" if name == "import" else name
        app.command(name)(import_module(f"foldtrack.cli.{module}").command)
    return app


def main() -> None:
    # Our matrices are tiny, and BLAS threads would only take the core that a rig needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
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
        sys.exit(2)
