"""Work in the background ends on an interrupt, with its cell, and in worker processes too."""

import os
import threading
import time
from functools import partial

import psutil
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

from ncslab.runtime import workers
from ncslab.runtime.budget import Budget, Cancelled, cancelled_by, spend

WORK = """
import pathlib, time
from ncslab.runtime.kernel import stop_with_cell

class Work:
    def __init__(self, name):
        self.stop = pathlib.Path(f"{name}.stopped").touch

def start(name):
    work[name] = Work(name)
    stop_with_cell(work[name])

work = {}
"""


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    manager = KernelManager(
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        connection_file=str(tmp_path / "kernel.json"),
    )
    manager.start_kernel(cwd=str(tmp_path))
    client = manager.client()
    client.start_channels()
    client.wait_for_ready(60)
    yield manager, client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_a_cell_stops_its_own_work_and_an_interrupt_stops_all(kernel, tmp_path):
    manager, client = kernel

    def send(code, cell=None):
        content = {"code": code, "silent": False, "stop_on_error": False}
        metadata = {"cellId": cell} if cell else {}
        client.shell_channel.send(client.session.msg("execute_request", content, metadata=metadata))

    def reply():
        """A kernel that was slow to start still owes answers to `wait_for_ready`."""
        while (message := client.get_shell_msg(timeout=40))["msg_type"] != "execute_reply":
            pass
        return message["content"]

    def run(code, cell=None):
        send(code, cell)
        assert reply()["status"] == "ok", code

    def require_stopped(names):
        """Look from outside, so that no request wakes the kernel."""
        deadline = time.monotonic() + 10
        while {path.stem for path in tmp_path.glob("*.stopped")} != set(names):
            assert time.monotonic() < deadline, names
            time.sleep(0.02)

    run(WORK)
    run("start('a')", cell="first")
    run("start('b')", cell="second")
    run("start('c')", cell="first")
    require_stopped("a")

    time.sleep(0.2)  # the kernel answers just before it is idle again
    manager.interrupt_kernel()
    require_stopped("abc")

    without_id = "start(chr(ord('a') + len(work)))"
    run(without_id)
    run(without_id)
    require_stopped("abcd")

    send("print('asleep', flush=True); time.sleep(30)")
    while client.get_iopub_msg(timeout=30)["content"].get("text", "").strip() != "asleep":
        pass
    manager.interrupt_kernel()
    assert reply()["ename"] == "KeyboardInterrupt"
    require_stopped("abcde")


def endless(folder, _):
    (folder / str(os.getpid())).touch()
    while True:
        spend(0)
        time.sleep(0.01)


def test_a_worker_process_does_not_outlast_a_cancellation(tmp_path):
    stop = threading.Event()

    def cancel_once_both_work():
        deadline = time.monotonic() + 60
        while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        stop.set()

    threading.Thread(target=cancel_once_both_work).start()
    with pytest.raises(Cancelled), cancelled_by(stop), workers.workers(2):
        list(workers.spread([partial(endless, tmp_path)] * 4, Budget()))
    (helper,) = {int(path.name) for path in tmp_path.iterdir()} - {os.getpid()}
    deadline = time.monotonic() + 2
    while psutil.pid_exists(helper):
        assert time.monotonic() < deadline
        time.sleep(0.05)
