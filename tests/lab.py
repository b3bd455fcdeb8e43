"""`ncslab explore` on loopback, in a Chromium that can reach nothing else."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import psutil
from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
RUN_ALL = """async () => {
    await jupyterapp.restored;
    await jupyterapp.shell.currentWidget.sessionContext.ready;
    jupyterapp.commands.execute('notebook:run-all-cells');
}"""
RUN_CELL = """code => {
    const notebook = jupyterapp.shell.currentWidget.content;
    notebook.activeCellIndex = 2;
    notebook.activeCell.model.sharedModel.setSource(code);
    jupyterapp.commands.execute('notebook:run-cell');
}"""
_TICK = 0.1  # seconds between two looks at the processes


@contextmanager
def server(folder, *system):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    flags = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--port={port}",
        "--ServerApp.port_retries=0",
        f"--IdentityProvider.token={token}",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    private = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    env = os.environ | {name: str(folder / ".jupyter") for name in private}
    news = folder / ".jupyter/lab/user-settings/@jupyterlab/apputils-extension"
    news.mkdir(parents=True)
    (news / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    env.pop("NCSLAB_JOBS", None)
    log = folder / "lab.log"
    with log.open("w") as output:
        command = [sys.executable, "-m", "ncslab", "explore", *system, *flags]
        process = subprocess.Popen(command, cwd=folder, env=env, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + 90
        while "is running at" not in log.read_text():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        notebook = next(folder.glob("explore_*.ipynb")).name
        yield f"http://127.0.0.1:{port}/lab/tree/{notebook}?token={token}"
    finally:
        process.terminate()
        process.wait(30)


@contextmanager
def explorer_page(folder, *system):
    """Yield the page once the explorer has drawn its figures."""
    with server(folder, *system) as address, sync_playwright() as playwright:
        flags = [
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(90_000)
        page.route(lambda url: urlsplit(url).hostname != "127.0.0.1", lambda route: route.abort())
        page.goto(address)
        page.wait_for_function("window.jupyterapp?.shell.currentWidget?.sessionContext")
        page.evaluate(RUN_ALL)
        page.wait_for_function("document.querySelector('.ncslab-figures')?.naturalWidth > 999")
        yield page
        browser.close()


def type_into(page, slider, value):
    readout = page.locator(f".ncslab-{slider} .widget-readout")
    readout.fill(str(value))
    readout.press("Enter")


def run_cell(page, code):
    """Put this code in the explorer's cell, and run it."""
    page.evaluate(RUN_CELL, code)


def stoppers(page):
    """Return the ways to stop the explorer. The cell gets other code, so that no new one starts.

    The interrupt is awaited, as its request leaves the browser only while Playwright is running.
    """
    return {
        "Stop": lambda: page.locator(".ncslab-stop").click(),
        "an interrupt": lambda: page.evaluate(
            "jupyterapp.commands.execute('notebook:interrupt-kernel')"
        ),
        "running the cell again": lambda: run_cell(page, "pass"),
        "clearing the output": lambda: page.evaluate(
            "void jupyterapp.commands.execute('notebook:clear-all-cell-outputs')"
        ),
    }


def kernel_in(folder):
    started = psutil.Process().children(recursive=True)
    return next(
        p for p in started if "ipykernel_launcher" in p.cmdline() and p.cwd() == str(folder)
    )


def busy_processes(kernel):
    """Watch for a moment, and count those of the kernel and its workers that compute.

    On a crowded machine a thread may get no core in that time, so one that waits for it counts too.
    """

    def look():
        found = {}
        for process in (kernel, *kernel.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                found[process.pid] = sum(process.cpu_times()[:2]), running_threads(process)
        return found

    before = look()
    time.sleep(_TICK)
    count = 0
    for pid, (seconds, running) in look().items():
        earlier, was_running = before.get(pid, (seconds, set()))
        # An idle process is charged a single clock tick of 0.01 s now and then.
        if seconds - earlier > 0.015 or running & was_running:
            count += 1
    return count


def running_threads(process):
    """Only Linux tells a thread's status. Elsewhere none is found."""
    found = set()
    for thread in process.threads():
        with suppress(psutil.Error):
            if psutil.Process(thread.id).status() == psutil.STATUS_RUNNING:
                found.add(thread.id)
    return found


def seconds_of_work_after(action, kernel, quiet=1.5):
    """Act, and return how long it takes until nothing computes for `quiet` seconds on end."""
    start = time.monotonic()
    action()
    last_busy = time.monotonic()
    while time.monotonic() < min(last_busy + quiet, start + 20):
        if busy_processes(kernel):
            last_busy = time.monotonic()
    return last_busy - start
