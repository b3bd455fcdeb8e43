"""A job that is forked from the server behaves as one that was started in the ordinary way."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from ncslab.workflow.forked import ADDRESS

from samples import INTERRUPTIBLE

RUN = """
import os, sys
from ncslab.workflow import fork_server
fork_server.start()
print(os.environ[fork_server.ADDRESS], flush=True)
sys.stdin.read()
"""
JOB = """
import os, sys, time
if sys.argv[1] == "wait":
    try:
        print(os.getpid(), flush=True)
        time.sleep(60)
    except KeyboardInterrupt:
        sys.exit(7)
print(sys.argv[1], os.environ["WORD"], os.path.basename(os.getcwd()), "xarray" in sys.modules)
sys.exit(3)
"""


def client(folder, address, argument):
    command = [sys.executable, "-m", "ncslab.workflow.forked", "job", argument]
    environment = os.environ | {ADDRESS: address, "WORD": "own"}
    options = {"stdout": subprocess.PIPE, "text": True, **INTERRUPTIBLE}
    return subprocess.Popen(command, cwd=folder, env=environment, **options)


def test_without_a_server_a_job_runs_by_itself(write, tmp_path):
    job = client(write("here/job.py", JOB).parent, str(tmp_path / "nobody"), "a b")
    assert job.communicate()[0] == "a b own here False\n" and job.returncode == 3


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the server")
def test_jobs_and_server_end_with_those_who_started_them(write, tmp_path):
    folder, pipes = write("here/job.py", JOB).parent, subprocess.PIPE
    run = subprocess.Popen([sys.executable, "-c", RUN], cwd=tmp_path, stdin=pipes, stdout=pipes)
    address = run.stdout.readline().decode().strip()
    (server,) = psutil.Process(run.pid).children()
    job = client(folder, address, "a b")
    assert job.communicate()[0] == "a b own here True\n" and job.returncode == 3

    for number, status in ((signal.SIGINT, 7), (signal.SIGKILL, -signal.SIGKILL)):
        job = client(folder, address, "wait")
        copy = psutil.Process(int(job.stdout.readline()))
        job.send_signal(number)
        job.communicate(timeout=30)
        assert job.returncode == status
        copy.wait(30)

    run.communicate()
    server.wait(30)
    assert not os.path.exists(os.path.dirname(address))
