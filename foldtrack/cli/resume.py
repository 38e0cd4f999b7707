import typer

from foldtrack.cli import options


def command(
    directory: options.DirectoryArgument,
    assignments: options.SetOption = None,
    on_finish: options.OnFinishOption = None,
) -> None:
    """Continue a run that ended or died; or release a paused one."""
    from foldtrack.campaigns.load import parse_overrides
    from foldtrack.cli.driving import drive
    from foldtrack.cli.requests import request
    from foldtrack.logs.history import History
    from foldtrack.logs.liveness import is_alive
    from foldtrack.protocols.errors import InputError
    from foldtrack.wiring.execution import Execution

    overrides = parse_overrides(assignments or [])
    if not is_alive(directory):
        raise typer.Exit(drive(Execution.resumed(directory, overrides), on_finish))
    if not History(directory).paused:
        raise InputError(f"{directory} is being written by another process, and is not paused")
    if overrides or on_finish:
        raise InputError("a paused run takes no options; stop it first, then resume with them")
    request(directory, "release", lambda history: not history.paused, "released")
