"""One process that imports the libraries, and is copied for each job and each kernel of a run.

Importing them takes about two seconds, which is longer than most jobs need for their own work.
Every copy is fresh, so jobs share no state. `forked.py` is the other end of the socket.
"""

# ruff: noqa: F401

import atexit
import gc
import json
import os
import runpy
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

from ncslab.workflow.forked import ADDRESS

_WAITING = 1024  # the most jobs that can queue while the libraries load


def start() -> None:
    """Start a server for this process's jobs. If there can be none, they import for themselves."""
    own_style = Path("matplotlibrc").exists() or Path("notebooks", "matplotlibrc").exists()
    if sys.platform != "linux" or own_style:
        return  # macOS's libraries do not survive a fork, and Matplotlib reads its style on import
    folder = tempfile.mkdtemp(prefix="ncslab-")  # which only this user can enter
    address = os.path.join(folder, "socket")
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address)
        except OSError:  # the name is too long
            os.rmdir(folder)
            return
        listener.listen(_WAITING)
        settings = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # threads are not copied
        settings["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"  # as a kernel sets it
        server = subprocess.Popen(
            [sys.executable, "-m", __name__, str(listener.fileno())],
            stdin=subprocess.PIPE,  # which closes when this process ends, even if it is killed
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            start_new_session=True,
            env=os.environ | settings,
        )
    atexit.register(_stop, server)
    os.environ[ADDRESS] = address


def _stop(server: "subprocess.Popen[bytes]") -> None:
    with suppress(subprocess.TimeoutExpired):  # it stays for as long as any job does
        server.communicate(timeout=1)


def _import_libraries() -> None:
    """Import what most jobs would. The rest costs each job no more than it otherwise does."""
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]  # see `jobs.notebook`
    import cvxpy
    import h5netcdf  # type: ignore[import-untyped]
    import h5py
    import ipykernel.debugger
    import ipykernel.kernelapp
    import matplotlib.backends.backend_agg
    import matplotlib.backends.backend_pdf
    import matplotlib.pyplot
    import PIL.PngImagePlugin
    import scipy.optimize
    import scipy.signal

    import ncslab.plot
    import ncslab.workflow.execute
    import ncslab.workflow.front_page
    import ncslab.workflow.report

    del sys.modules["rfc3987_syntax"]


def _serve(listener: socket.socket) -> socket.socket | None:
    """Fork for each connection, and return it in the copy. Return None when the run has ended."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that copies that end leave nothing behind
    while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        connection, _ = listener.accept()
        if os.fork() == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return connection
        connection.close()
    return None


def _run_request(connection: socket.socket) -> None:
    """Take over the client's streams, folder and environment, and run its module."""
    os.setsid()
    connection.sendall(str(os.getpid()).encode())
    for number, stream in enumerate(socket.recv_fds(connection, 1, 3)[1]):
        os.dup2(stream, number)
        os.close(stream)
    for number, name in ((1, "stdout"), (2, "stderr")):  # the old objects remember the old files
        old = getattr(sys, name)
        new = os.fdopen(number, "w", 1, old.encoding, old.errors, closefd=False)
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)
    with connection.makefile("rb") as lines:
        request = json.loads(lines.readline())
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["environ"])
    sys.argv = request["argv"]
    sys.path[0] = request["cwd"]

    def end_with_client() -> None:
        with suppress(OSError):
            connection.recv(1)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=end_with_client, daemon=True).start()
    status = 0
    try:
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    connection.sendall(bytes([status % 256]))


def main(listener: socket.socket) -> None:
    folder, connection = os.path.dirname(listener.getsockname()), None
    try:
        gc.disable()
        _import_libraries()
        gc.freeze()  # or each copy's first collection would touch, and so copy, all this memory
        gc.enable()
        connection = _serve(listener)
    finally:
        listener.close()
        if connection is None:
            shutil.rmtree(folder, ignore_errors=True)
    if connection is not None:
        _run_request(connection)
    else:
        with suppress(ChildProcessError):
            os.wait()  # for all the copies


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])))
