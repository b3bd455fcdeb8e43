"""Run one notebook under papermill, in this Python, and say what went wrong if it fails."""

import io
import json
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
from ncslab.io.files import write_text
from ncslab.views.notebook_page import KERNEL_WARNING
from ncslab.workflow import forked

_STALLED_SECONDS = 3600  # only ends a job that hangs, and so is far beyond any slowness
# Some kernels hang on their way out: the wait for those, against a tidy exit on a busy machine.
_SHUTDOWN_SECONDS = 2.0
# Collecting garbage while the libraries load and unload costs a kernel about a second.
_LESS_GC = (
    "import atexit, gc; gc.set_threshold(100_000); atexit.register(gc.freeze); del atexit, gc"
)
# A line of `runtime.progress`: a count of items, or a stage such as "Searching for a schedule".
_PROGRESS = re.compile(
    r"(?m)^([\w ,'-]+: [\d,]+( of [\d,]+)?|[A-Z]\w+ing[\w ]*)( \(\d+ s so far\))?\n"
)


class _Relay(io.TextIOBase):
    """Pass a notebook's progress lines to the console. Its warnings stay in the notebook."""

    def __init__(self, title: str) -> None:
        self.title = title

    def write(self, text: str) -> int:
        for line in filter(None, KERNEL_WARNING.sub("", text).splitlines()):
            print(f"{self.title}: {line}", file=sys.stderr, flush=True)
        return len(text)


def execute(source: Path, target: Path, draft: Path, log: Path, parameters: dict[str, Any]) -> None:
    """Run the notebook with `draft` as its folder, and save it there under the name of `target`.

    A notebook that failed is kept beside the log.
    """
    parameters = {"folder": str(draft)} | parameters
    _require_parameters(source, parameters)
    failed = log.absolute().with_suffix(".failed.ipynb")
    failed.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        executed = Path(scratch, "executed.ipynb")
        try:
            notebook = papermill.execute_notebook(
                nbformat.read(source, 4),
                re.sub("[{}]", r"\g<0>\g<0>", str(executed)),  # papermill formats this path
                parameters,
                kernel_name="python3",
                language="python",
                kernel_manager_class=_own_kernel(Path(scratch)),
                cwd=source.parent.absolute(),
                progress_bar=False,
                request_save_on_cell_execute=False,
                start_timeout=_STALLED_SECONDS,
                execution_timeout=_STALLED_SECONDS + 100 * int(parameters.get("time_limit", 0)),
                stdout_file=io.StringIO(),
                stderr_file=_Relay(f"{target.parent.name}/{target.stem}"),
                log_output=False,
                extra_arguments=[
                    "--IPKernelApp.log_level=CRITICAL",
                    f"--IPKernelApp.exec_lines={_LESS_GC}",
                ],
            )
        except papermill.PapermillExecutionError as error:
            write_text(failed, executed.read_text("utf-8"))
            raise InputError(
                f"{source}: cell {error.exec_count} failed: {error.ename}: {error.evalue}",
                f"the notebook, as far as it ran, is {failed}",
            ) from None
        except (TimeoutError, RuntimeError) as error:  # a cell that stalled, or a kernel that died
            raise InputError(f"{source}: did not finish: {error}") from None
    _forget_the_run(notebook, draft.name, target.parent.name)
    write_text(draft / target.name, nbformat.writes(notebook) + "\n")


def _forget_the_run(notebook: Any, draft: str, folder: str) -> None:
    """Remove times, progress lines and the draft's name, which differ from run to run."""
    notebook.metadata.pop("papermill", None)
    for number, cell in enumerate(notebook.cells):
        for key in ("papermill", "execution"):
            cell.metadata.pop(key, None)
        if "injected-parameters" in cell.metadata.get("tags", ()):
            cell.source = cell.source.replace(draft, json.dumps(folder, ensure_ascii=False)[1:-1])
        if "id" in cell:
            cell.id = f"cell-{number}"
        outputs: list[Any] = []
        for output in cell.get("outputs", ()):
            if output.output_type == "stream" and output.name == "stderr":
                output.text = _PROGRESS.sub("", output.text)
            if "text" in output and outputs and outputs[-1].get("name") == output.name:
                outputs[-1].text += output.text
            elif output.get("text") != "":
                outputs.append(output)
        if "outputs" in cell:
            cell.outputs = outputs


def _own_kernel(sockets: Path) -> type[AsyncKernelManager]:
    """Ignore installed kernel specs, and talk over files so that parallel jobs need no ports."""

    class Manager(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
            self.shutdown_wait_time = _SHUTDOWN_SECONDS
            if sys.platform != "win32" and len(bytes(sockets)) < 90:  # the limit of a socket's name
                self.transport, self.ip = "ipc", str(sockets / "k")

        def format_kernel_cmd(self, extra_arguments: list[str] | None = None) -> list[str]:
            command = super().format_kernel_cmd(extra_arguments)
            module = command.index("-m") + 1
            return [*command[:module], forked.__name__, *command[module:]]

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
