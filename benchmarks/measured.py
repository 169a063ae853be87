"""The CPU time and memory of a command, in a process of its own."""

import os
import subprocess
import sys

import gridhorizon
from scenarios.config.bundle import save_config


def measured(command):
    """CPU seconds, with those of the processes that it starts, and the peak MB of the largest of them."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if code := os.waitstatus_to_exitcode(status):
        raise subprocess.CalledProcessError(code, command)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def measured_run(config, folder, *options):
    """The result of `gridhorizon run` on one thread, and the same two figures."""
    loaded = gridhorizon.load_config(config, {"controller.threads": 1, "report": False})
    path = save_config(loaded, folder / "in")
    figures = measured([sys.executable, "-m", "gridhorizon", "run", path, "--out", folder / "out", *options])
    return gridhorizon.load_result(folder / "out"), *figures
