"""Runs a child process under a time limit and a memory cap. Linux only."""

import re
import subprocess
import time
from pathlib import Path

POLL_SECONDS = 0.1


class OverTimeError(Exception):
    pass


class OverMemoryError(Exception):
    pass


def peak_bytes(pid: int) -> int:
    """Peak resident memory; 0 once the process has ended.

    `getrusage` would not do: a child's figure starts from its parent's.
    """
    match = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    return int(match[1]) * 1024 if match else 0


def run_limited(command: list[str], folder: Path, seconds: float, memory_bytes: float) -> str:
    """The command's standard output. A failure raises `CalledProcessError`."""
    deadline = time.monotonic() + seconds
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True) as child:
        try:
            while True:
                try:
                    output, errors = child.communicate(timeout=POLL_SECONDS)
                    break
                except subprocess.TimeoutExpired:
                    if peak_bytes(child.pid) > memory_bytes:
                        raise OverMemoryError from None
                    if time.monotonic() > deadline:
                        raise OverTimeError from None
        finally:
            child.kill()
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command, output, errors)
    return output
