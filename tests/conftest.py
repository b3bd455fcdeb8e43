import os
import subprocess
import sys

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("NCSLAB_JOBS", "1")  # the tests already share the cores
pytest.register_assert_rewrite("oracle")


@pytest.fixture
def cli(capfd):
    """Run a command in this process. Return its status, standard output and standard error."""
    from ncslab.cli import main

    def run(*words):
        return main([str(word) for word in words]), *capfd.readouterr()

    return run


@pytest.fixture
def write(tmp_path):
    def to_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return to_file


@pytest.fixture
def plant_from(write):
    """Read one plant, given as the inside of its braces, from a system file."""
    import ncslab

    def read(entry, step=0.01):
        text = f"channels: 1\nmax_losses: 0\nstep: {step}\nplants:\n- {{{entry}}}"
        return ncslab.load(write("s.yaml", text)).plants[0]

    return read


@pytest.fixture(scope="session")
def shell():
    """Run `ncslab` as a process in a folder, require its status, and return all that it printed."""

    def run(folder, *words, status=0, python=sys.executable):
        done = subprocess.run(
            [python, "-m", "ncslab", *map(str, words)], cwd=folder, capture_output=True, text=True
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run
