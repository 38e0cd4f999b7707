"""A second process that closes the device's connection if this one stops running.

HELIC-DAQ has no watchdog, and a frozen host's system goes on answering its keep-alive probes. But
it disarms when the connection closes. So a small process shares the socket, and shuts it down when
the signs of life on its standard input stop. This file is that process too, and imports nothing of
foldtrack, so that it starts at once.
"""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress


class Deadman:
    """Raises OSError if the process cannot be started."""

    def __init__(self, connection: socket.socket, seconds: float) -> None:
        command = [sys.executable, "-I", "-S", __file__, str(seconds), str(connection.fileno())]
        pipe = subprocess.PIPE
        # In a group of its own, so that Ctrl-Z and Ctrl-C do not reach it.
        if sys.platform == "win32":
            flags = subprocess.CREATE_NEW_PROCESS_GROUP
            self._process = subprocess.Popen(
                command, 0, stdin=pipe, stdout=pipe, creationflags=flags
            )
        else:
            self._process = subprocess.Popen(
                command,
                0,
                stdin=pipe,
                stdout=pipe,
                pass_fds=[connection.fileno()],
                start_new_session=True,
            )
        assert self._process.stdin and self._process.stdout
        self._orders = self._process.stdin
        with self._process.stdout as replies:
            if sys.platform == "win32":  # where a venv's python.exe only starts the real one
                shared = connection.share(int(replies.readline() or 0))
                self._orders.write(shared.hex().encode() + b"\n")
            if not replies.read(1):
                self.dismiss()
                raise OSError("it ended at once")

    def beat(self) -> bool:
        """Give a sign of life. The first starts the watch. Says whether the process still runs."""
        try:
            self._orders.write(b".")
        except OSError:
            return False
        return True

    def rest(self) -> None:
        """Nothing is driven until the next sign of life."""
        with suppress(OSError):
            self._orders.write(b"z")

    def dismiss(self) -> None:
        """The process shuts the connection down, and ends."""
        with suppress(OSError):
            self._orders.close()
        try:
            self._process.wait(1.0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _watch(seconds: float, descriptor: int) -> None:
    if sys.platform == "win32":
        os.write(1, f"{os.getpid()}\n".encode())
        connection = socket.fromshare(bytes.fromhex(sys.stdin.readline()))
    else:
        connection = socket.socket(fileno=descriptor)
    due = [float("inf")]

    def listen() -> None:
        while signs := os.read(0, 4096):
            due[0] = float("inf") if signs.endswith(b"z") else time.perf_counter() + seconds
        ended.set()

    ended = threading.Event()
    threading.Thread(target=listen, daemon=True).start()
    os.write(1, b".")
    while not ended.wait(seconds / 20) and time.perf_counter() < due[0]:
        pass
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    os._exit(0)


if __name__ == "__main__":
    _watch(float(sys.argv[1]), int(sys.argv[2]))
