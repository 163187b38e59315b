"""A fit that reports the phase of each step on a pipe, and can be made to meet trouble. Run by a fixture."""

import os
import resource
import signal
import stat
import threading

import bayesopt as bo
from bayesopt.estimators.base import Progress
from bayesopt.runfile.writer import Writer


def main(data, path, settings, trouble, pipe):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a test run in the background inherits SIG_IGN
    steps = 0

    def report(_, step, seconds):
        nonlocal steps
        steps += 1
        pipe.send(step.phase)
        if trouble == "stall at a draw" and step.phase == "sample":
            threading.Event().wait(1.0)

    def stall_half_written(descriptor):
        written = os.fstat(descriptor)
        if steps and stat.S_ISREG(written.st_mode):
            os.ftruncate(descriptor, written.st_size // 2)
            pipe.send("saving")
            threading.Event().wait()

    Progress.stepped = report
    Writer.due = property(lambda _: steps == 0 or (steps % 10 == 0 and trouble != "stall at a draw"))
    if trouble == "stall in a save":
        os.fsync = stall_half_written
    if trouble == "full disk":
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 20_000, resource.RLIM_INFINITY))
    try:
        bo.fit(bo.models.SV(), data, path, **settings)
    except (OSError, KeyboardInterrupt) as error:
        pipe.send(error)


if __name__ == "__main__":
    main(**globals()["JOB"])
