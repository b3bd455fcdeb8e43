"""Stop work in the background when a Jupyter kernel is interrupted, or its cell is run again."""

import signal
import socket
import sys
import threading
from contextlib import suppress
from functools import cache
from typing import Any, Protocol
from weakref import WeakKeyDictionary


class Stoppable(Protocol):
    def stop(self) -> None: ...


_cells = WeakKeyDictionary[Stoppable, str]()
_lock = threading.Lock()


def stop_with_cell(work: Stoppable) -> None:
    """Call `work.stop()` on an interrupt, and when the present cell is run again.

    Outside a kernel, nothing happens.
    """
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    if getattr(shell, "kernel", None) is None:
        return
    _watch_cells(shell)
    if threading.current_thread() is threading.main_thread():  # no other may ask for signals
        _watch_interrupts(shell)
    with _lock:
        _cells[work] = _present_cell(shell)


def _present_cell(shell: Any) -> str:
    """Know a cell by its id, or by its code if the notebook program sends no ids."""
    request = shell.kernel.get_parent() or {}
    return request.get("metadata", {}).get("cellId") or request.get("content", {}).get("code", "")


def _stop(cell: str | None = None) -> None:
    """Stop the work of one cell, or else of all."""
    with _lock:
        chosen = [work for work, own in _cells.items() if cell in (None, own)]
    for work in chosen:
        work.stop()


@cache
def _watch_cells(shell: Any) -> None:
    shell.events.register("pre_run_cell", lambda _: _stop(_present_cell(shell)))


@cache
def _watch_interrupts(shell: Any) -> None:
    """Start a thread that hears each SIGINT, whether the kernel is busy or idle.

    Python runs a signal's handler only when the main thread wakes, and a signal that lands on
    another thread does not wake it. But it writes the signal's number to the wake-up socket at
    once, as long as the signal has some handler. An idle ipykernel has none: after each request it
    restores its `saved_sigint_handler`, which ignores the signal. So that one is replaced.
    """
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    taken = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    if taken != -1:  # another library keeps its wake-up socket, and the handler must write to ours
        signal.set_wakeup_fd(taken)

    def while_idle(number: int, _: object) -> None:
        if taken != -1:
            with suppress(BlockingIOError):
                sender.send(bytes([number]))

    def listen() -> None:
        with sender:
            while numbers := receiver.recv(64):
                if signal.SIGINT in numbers:
                    _stop()

    shell.kernel.saved_sigint_handler = while_idle
    threading.Thread(target=listen, name="ncslab interrupts", daemon=True).start()
