"""Independent tasks on several cores, with the answers that one core would give.

This process works through the tasks in order, while helpers take those further on. An answer is
used only if the time limit, as it stands at that task's turn, would have made no difference to it;
otherwise the task is done again here. A search and its answer are pickled, also on one core, so
that it shares no memory with another. Who did a task therefore leaves no trace in the result.
"""

import atexit
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from itertools import chain, starmap
from multiprocessing import resource_tracker, util
from typing import Any, TypeVar

from ncslab.errors import whole_number
from ncslab.runtime import largest
from ncslab.runtime.budget import Budget, OutOfWork, Work, apart, cancellation, spend
from ncslab.runtime.progress import muted, stage
from ncslab.runtime.threads import one_thread

Answer = TypeVar("Answer")
Runner = Callable[[Callable[[Budget], Any], float], Work]
VARIABLE = "NCSLAB_JOBS"
_IDLE_SECONDS = 120  # after which a helper ends: it holds memory, but takes a second to start again
BATCH = 400  # short calls in one task: more spread the cost of handing over, fewer share out evenly
# Seconds that a helper may go on with a cancelled task. More keep a core busy for nothing, and
# fewer end more helpers that then have to start again.
_GRACE = 0.5
_BEFORE_QUEUES = 100  # a finaliser's priority; multiprocessing closes its queues at 10
_jobs = ContextVar("jobs", default=1)
_helpers: list[Any] = []
_hiring = threading.Lock()


def job_count(jobs: int | None) -> int:
    """Take the number given, or else that of the environment, or else one for each core."""
    if jobs is not None:
        return whole_number(jobs, "jobs", 1, largest.JOBS)
    if text := os.environ.get(VARIABLE):
        return whole_number(int(text) if text.isdecimal() else text, VARIABLE, 1, largest.JOBS)
    if multiprocessing.parent_process():  # the caller has shared the cores out already
        return 1
    from loky import cpu_count

    return min(int(cpu_count()), largest.JOBS)


@contextmanager
def workers(jobs: int | None) -> Iterator[None]:
    """Let `spread` use so many processes in this block, this one included."""
    token = _jobs.set(job_count(jobs))
    try:
        with stage("Working"):
            yield
    except KeyboardInterrupt:
        dismiss()
        raise
    finally:
        _jobs.reset(token)


def start_early(function: Callable[..., object], tasks: int) -> None:
    """Have helpers start up while this process gets so many tasks for this function ready."""
    _Queue([partial(function)] * tasks, 0).close()


def dismiss() -> None:
    """End every helper's process at once."""
    with _hiring:
        while _helpers:
            _helpers.pop().shutdown(kill_workers=True)


def spread(
    tasks: Sequence[Callable[[Budget], Answer]], budget: Budget, short: bool = False
) -> Generator[Answer, None, None]:
    """Yield each task's answer in turn, and charge its work to the `budget`.

    A task is a `partial` of a module's function. It gets a budget with the limit alone, and takes
    its own parts of that. Tasks whose turn never comes are not charged. Tasks that are `short`
    are pickled only for helpers, and each helper has its next one waiting.
    """
    queue = _Queue(tasks, budget.room, ahead=2 if short else 1)
    here = _carry_out if short else _on_copies
    try:
        for index, task in enumerate(tasks):
            queue.room = budget.room
            work = queue.finished(index, here)
            if work is None or not work.holds_in(budget.room):
                work = here(task, budget.room)
            yield budget.charge(work)
    finally:
        queue.close()


def in_batches(function: Callable[..., Answer], calls: Sequence[Any]) -> Iterator[Answer]:
    """Yield `function(*call)` for calls that have no limit, and are too short to hand over singly.

    The answers and the work must depend on the arguments' values alone, as these may not be copied.
    """
    if len(calls) <= BATCH:
        return starmap(function, calls)
    starts = range(0, len(calls), BATCH)
    tasks = [partial(_batch, function, calls[start : start + BATCH]) for start in starts]
    return chain.from_iterable(spread(tasks, Budget(), short=True))


def _batch(function: Callable[..., Answer], calls: Sequence[Any], _: Budget) -> list[Answer]:
    return list(starmap(function, calls))


def _carry_out(task: Callable[[Budget], Any], room: float) -> Work:
    token = _jobs.set(1)
    try:
        with one_thread(), muted():
            return apart(task, room)
    finally:
        _jobs.reset(token)


def _on_copies(task: Callable[[Budget], Any], room: float, runner: Runner = _carry_out) -> Work:
    work = runner(partial(_pickled, pickle.dumps(task, 5)), room)
    if isinstance(work.answer, OutOfWork):
        return work
    return work._replace(answer=pickle.loads(work.answer))


def _pickled(task: bytes, budget: Budget) -> bytes:
    return pickle.dumps(pickle.loads(task)(budget), 5)


class _Queue:
    """Hands each task out once. `done` holds None for one that failed out of turn."""

    def __init__(self, tasks: Sequence[Any], room: float, ahead: int = 1) -> None:
        self.tasks, self.room, self.taken = tasks, room, 0
        self.done: dict[int, Work | None] = {}
        self.changed, self.cancelled = threading.Condition(), cancellation()
        for helper in _hired(min(_jobs.get(), len(tasks)) - 1) * ahead:
            threading.Thread(target=self._feed, args=[helper], daemon=True).start()

    def close(self) -> None:
        with self.changed:
            self.taken = len(self.tasks)

    def _take(self) -> int | None:
        with self.changed:
            if self.taken == len(self.tasks):
                return None
            self.taken += 1
            return self.taken - 1

    def _run(self, index: int, runner: Runner) -> bool:
        """An error waits for the task's turn, which may never come."""
        work = None
        with suppress(Exception):
            work = runner(self.tasks[index], self.room)
        with self.changed:
            self.done[index] = work
            self.changed.notify()
        return work is not None

    def finished(self, index: int, runner: Runner) -> Work | None:
        """Wait for a task, and meanwhile do those that nobody has taken."""
        while index not in self.done:
            if (free := self._take()) is not None:
                self._run(free, runner)
                continue
            with self.changed:
                self.changed.wait_for(lambda: index in self.done, 0.05)
            spend(0)  # which notices a cancellation, and shows progress
        return self.done.pop(index)

    def _feed(self, helper: Any) -> None:
        """Keep a helper busy, from when it has started up. One that breaks is replaced later."""
        try:
            if os.name == "posix":
                resource_tracker.ensure_running()  # first, as its start would lift the block
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # helpers inherit it
            ready = helper.submit(bool, self.tasks[0].func)  # which makes it load that module
            _dismiss_at_exit()
            self._answer(helper, ready)
        except Exception:
            _forget(helper)
            return

        def runner(task: Callable[[Budget], Any], room: float) -> Work:
            return self._answer(helper, helper.submit(_carry_out, task, room))

        there = partial(_on_copies, runner=runner)
        while not self.cancelled.is_set() and (index := self._take()) is not None:
            if not self._run(index, there):
                return

    def _answer(self, helper: Any, future: Future[Answer]) -> Answer:
        """Wait for a helper, and end its process if its task or its start outlasts a cancellation.

        Any other queue that was waiting for that helper then does its own task at its turn.
        """
        while not future.done() and not self.cancelled.is_set():
            wait([future], timeout=0.1)
        if wait([future], timeout=_GRACE).not_done and _forget(helper):
            helper.shutdown(kill_workers=True)
        return future.result()


def _forget(helper: Any) -> bool:
    """Give a helper no more work, and say whether it was still in use."""
    with _hiring:
        known = helper in _helpers
        if known:
            _helpers.remove(helper)
        return known


@cache
def _dismiss_at_exit() -> None:
    """loky's own handler would wait for tasks that nobody wants, so this one must run before it."""
    getattr(threading, "_register_atexit", atexit.register)(dismiss)


@cache
def _dismiss_before_joining() -> None:
    """A process of another pool waits for its children before it runs any exit handler."""
    util.Finalize(None, dismiss, exitpriority=_BEFORE_QUEUES)


def _hired(count: int) -> list[Any]:
    """Each helper is a pool of one process, so that no more start than there are tasks."""
    if count < 1 or multiprocessing.current_process().daemon:  # a daemon may have no children
        return []
    _dismiss_before_joining()
    from loky import ProcessPoolExecutor

    options = {"initializer": _start_up, "initargs": [os.getpid()], "timeout": _IDLE_SECONDS}
    with _hiring, suppress(OSError, NotImplementedError):  # a system without semaphores
        while len(_helpers) < count:
            _helpers.append(ProcessPoolExecutor(1, env={"OPENBLAS_NUM_THREADS": "1"}, **options))
    return _helpers[:count]


def _start_up(parent: int) -> None:
    """Load the numerics, and end with the parent even if that is killed."""

    def watch() -> None:
        while os.getppid() == parent or os.name == "nt":
            threading.Event().wait(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    import scipy.linalg
    import scipy.optimize  # noqa: F401


def _forget_helpers() -> None:
    """A forked process owns none of its parent's helpers, and loses its parent's finalisers."""
    global _hiring
    _hiring = threading.Lock()
    _helpers.clear()
    _dismiss_before_joining.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_helpers)
