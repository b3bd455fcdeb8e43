"""Run one notebook under papermill, in this Python, and say what went wrong if it fails."""

import io
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from ncslab.errors import InputError, shown
from ncslab.io.files import atomic

_CELL_SECONDS = 3600


class _Relay(io.StringIO):
    """Pass a notebook's progress lines to the console."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.title = title

    def write(self, text: str) -> int:
        for line in filter(None, text.splitlines()):
            print(f"{self.title}: {line}", file=sys.stderr, flush=True)
        return super().write(text)


def execute(source: Path, target: Path, log: Path, parameters: dict[str, Any]) -> int:
    """Write `target` only if every cell ran. A notebook that failed is kept beside the log."""
    _require_parameters(source, parameters)
    relay, failed = _Relay(f"{target.parent.name}/{target.stem}"), log.with_suffix(".failed.ipynb")
    failed.unlink(missing_ok=True)
    seconds = _CELL_SECONDS + 3 * int(parameters.get("time_limit", 0))
    try:
        with tempfile.TemporaryDirectory() as sockets, atomic(target.absolute()) as draft:
            try:
                papermill.execute_notebook(
                    nbformat.read(source, 4),
                    draft,
                    parameters,
                    kernel_name="python3",
                    language="python",
                    kernel_manager_class=_own_kernel(Path(sockets)),
                    cwd=source.parent.absolute(),
                    progress_bar=False,
                    request_save_on_cell_execute=False,
                    execution_timeout=seconds,
                    stdout_file=io.StringIO(),
                    stderr_file=relay,
                    log_output=False,
                    extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
                )
            except papermill.PapermillExecutionError:
                draft.replace(failed)
                raise
    except papermill.PapermillExecutionError as error:
        relay.write(f"cell {error.exec_count} of {source} failed: {error.ename}: {error.evalue}\n")
        relay.write(f"The notebook, as far as it ran, is {failed}\n")
        return 1
    except (TimeoutError, RuntimeError) as error:  # a cell that stalled, or a kernel that died
        relay.write(f"{source} did not finish: {error}\n")
        return 1
    finally:
        log.write_text(relay.getvalue(), encoding="utf-8")
    return 0


def _own_kernel(sockets: Path) -> type[AsyncKernelManager]:
    """Ignore installed kernel specs, and talk over files so that parallel jobs need no ports."""

    class Manager(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
            if sys.platform != "win32" and len(bytes(sockets)) < 90:  # the limit of a socket's name
                self.transport, self.ip = "ipc", str(sockets / "k")

    return Manager


def _require_parameters(source: Path, parameters: dict[str, Any]) -> None:
    """papermill would let a parameter that the notebook lacks pass unnoticed."""
    try:
        with warnings.catch_warnings(action="ignore"):
            cells = nbformat.read(source, 4).cells
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise InputError(f"{source}: is not a notebook; mend it, or delete it") from None
    declared = "\n".join(c.source for c in cells if "parameters" in c.metadata.get("tags", ()))
    for name in parameters:
        if not re.search(rf"(?m)^{name}\s*[:=]", declared):
            raise InputError(f"{source}: the cell tagged parameters must set {shown(name)}")
