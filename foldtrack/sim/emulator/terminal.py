"""A pseudo-terminal that can be unplugged."""

import os
import tempfile
import tty
from contextlib import suppress
from pathlib import Path


class Terminal:
    """`port` is a link, as under /dev/serial/by-id, so it names the device after a replug too."""

    def __init__(self) -> None:
        self._directory = tempfile.TemporaryDirectory(prefix="foldtrack-")
        self.port = Path(self._directory.name) / "rig"
        #: The device's end, or None while unplugged.
        self.descriptor: int | None = None
        self.plug()

    def plug(self) -> None:
        # Holding the host's end open as well lets hosts come and go without a hang-up.
        self.descriptor, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        os.set_blocking(self.descriptor, False)
        self.port.symlink_to(os.ttyname(self._far_end))

    def unplug(self) -> None:
        if self.descriptor is not None:
            self.port.unlink(missing_ok=True)
            os.close(self.descriptor)
            os.close(self._far_end)
            self.descriptor = None

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            if self.descriptor is not None:
                return os.read(self.descriptor, 65536)
        return b""

    def write(self, data: bytes) -> None:
        """Like a UART, this drops what nobody reads rather than wait."""
        with suppress(BlockingIOError):
            if self.descriptor is not None and data:
                os.write(self.descriptor, data)

    def close(self) -> None:
        self.unplug()
        self._directory.cleanup()
