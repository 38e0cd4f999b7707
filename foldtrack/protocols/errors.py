"""Whose fault it was. Each message names the thing, the cause and the way out."""


class FoldtrackError(Exception):
    """An expected failure, shown to users without a traceback."""


class InputError(FoldtrackError):
    """A campaign, argument or file cannot be used. Nothing was driven."""


class JournalError(InputError):
    """A journal is missing, foreign, damaged, or from a newer release."""


class RigError(FoldtrackError):
    """The rig cannot be trusted or reached, so the run must end."""


class LinkLost(RigError):
    """The rig went away or disarmed itself. Opening it again may bring it back."""


class Clipped(RigError):
    """The sensor cannot show the response beyond a `rail`."""

    def __init__(self, rail: float) -> None:
        super().__init__(
            f"the sensor or its converter clips at {rail:.3g}, which would falsify the orbit; "
            "widen its range, or keep within it by limits.response"
        )
        self.rail = rail


class Unsecured(RigError):
    """The rig's outputs may still be on, so it must not be armed again."""
