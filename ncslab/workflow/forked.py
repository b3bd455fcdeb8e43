"""`python -m ncslab.workflow.forked MODULE ...` runs `python -m MODULE ...` without its imports.

It asks the run's fork server for a copy of itself, hands that copy its arguments, folder,
environment and standard streams, and stands in for it: it passes signals on, and exits with its
status. Where no server answers, as on a cluster, it runs the module in the ordinary way.
"""

import json
import os
import signal
import socket
import sys
from contextlib import suppress
from typing import NoReturn

ADDRESS = "NCSLAB_FORK_SERVER"  # the environment variable that holds the server's socket
_WATCH_SECONDS = 1.0  # between looks at the parent: idle work against how long an orphan lives


def main(module: str, *arguments: str) -> NoReturn:
    try:
        connection, pid = _request_copy(module, arguments)
    except (KeyError, OSError, ValueError):
        os.execv(sys.executable, [sys.executable, "-m", module, *arguments])

    def pass_on(number: int, _: object) -> None:
        with suppress(ProcessLookupError):
            os.killpg(pid, number)

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, pass_on)
    os._exit(_exit_status(connection))


def _request_copy(module: str, arguments: tuple[str, ...]) -> tuple[socket.socket, int]:
    """Return the connection to a new copy of the server, and that copy's process number."""
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(os.environ[ADDRESS])
    pid = int(connection.recv(32))
    request = {"argv": [module, *arguments], "cwd": os.getcwd(), "environ": dict(os.environ)}
    socket.send_fds(connection, [b" "], [0, 1, 2])
    connection.sendall(json.dumps(request).encode() + b"\n")
    return connection, pid


def _exit_status(connection: socket.socket) -> int:
    """Wait until the copy has ended. One that is killed sends no status, and so has failed."""
    status, parent = 1, os.getppid()
    connection.settimeout(_WATCH_SECONDS)
    while os.getppid() == parent:
        try:
            sent = connection.recv(1)
        except TimeoutError:
            continue
        if not sent:
            break
        status = sent[0]
    return status


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        raise SystemExit(130) from None
