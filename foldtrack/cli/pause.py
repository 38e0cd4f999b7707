from foldtrack.cli import options


def command(directory: options.DirectoryArgument) -> None:
    """Hold a live run's orbit under control, until `resume`."""
    from foldtrack.cli.requests import request

    request(directory, "pause", lambda history: history.paused, "paused")
