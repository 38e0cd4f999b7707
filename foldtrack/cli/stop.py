from foldtrack.cli import options


def command(directory: options.DirectoryArgument) -> None:
    """Make the rig safe and end a live run. It can be resumed."""
    from foldtrack.cli.requests import request

    request(directory, "stop", lambda history: False, "stopped")
