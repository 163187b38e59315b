"""The SLURM script, on the loopback address, with stand-ins for SLURM's commands. Its cluster is the test's own."""

import os
import signal
import socket
import ssl
import subprocess
import sys
import time
from pathlib import Path

import pytest

import bayesopt as bo

psutil = pytest.importorskip("psutil")  # which comes with Dask
SCRIPT = Path(__file__).parents[3] / "runs/slurm.sh"
STAND_INS = {"hostname": "echo 127.0.0.1", "srun": 'shift; exec "$@"', "scontrol": 'echo "$@" > requeued'}


def listening(job):
    family = psutil.Process(job.pid).children(recursive=True)
    return {link.laddr for each in family for link in each.net_connections() if link.status == psutil.CONN_LISTEN}


def answer_without_a_key(address):
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with context.wrap_socket(socket.create_connection(address, timeout=30)) as link:
        return link.recv(1)


@pytest.mark.slow
def test_only_the_jobs_key_opens_its_ports_and_a_signal_requeues_it(finished_file, tmp_path):
    for name, line in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)
    closes = bo.read(finished_file).data.closes
    (tmp_path / "prices.csv").write_text("\n".join(["close", *map(str, closes)]))
    path = os.pathsep.join(map(str, (tmp_path, Path(sys.executable).parent, os.environ["PATH"])))
    environment = os.environ | {"PATH": path, "SLURM_CPUS_PER_TASK": "1", "SLURM_JOB_ID": "7"}
    command = ["bash", SCRIPT, "sv", "--prices", "prices.csv", "--draws", "100000", "--particles", "64", "--quiet"]
    job, run = subprocess.Popen(command, cwd=tmp_path, env=environment, start_new_session=True), tmp_path / "run.h5"
    try:
        for _ in range(600):
            if job.poll() is not None or (run.exists() and bo.read(run).diagnostics["evaluations"]):
                break
            time.sleep(0.5)
        (private,) = tmp_path.glob(".dask-*")
        assert private.stat().st_mode & 0o077 == 0
        addresses = listening(job)
        assert len(addresses) == 3 and all(each.ip == "127.0.0.1" and each.port != 8786 for each in addresses)
        for address in addresses:  # of the scheduler, the nanny and the worker
            with pytest.raises(ssl.SSLError, match="CERTIFICATE_REQUIRED"):
                answer_without_a_key(address)
        job.send_signal(signal.SIGUSR1)
        job.wait(120)
    finally:
        if job.poll() is None:
            os.killpg(job.pid, signal.SIGKILL)
    assert (tmp_path / "requeued").read_text() == "requeue 7\n" and not private.exists()
    assert bo.read(run).diagnostics["evaluations"]["search"] > 0
