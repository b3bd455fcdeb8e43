"""BLAS threads only slow small matrices down: tenfold, when another process wants a core too."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Use one BLAS thread in a block or a decorated function, then restore the caller's choice."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
