"""A module of this package as a process of its own, which talks over its standard input and output."""

import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


def can_start() -> bool:
    """False where Python is frozen or embedded, so that `sys.executable` is some other program."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


def start(*arguments: str) -> "subprocess.Popen[bytes]":
    """Python with these arguments. This does not wait for it to load, and nothing that it prints is shown."""
    # With this process's path, and no working folder put before it (-P), it imports the same code.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    environment |= dict.fromkeys(_THREAD_VARIABLES, "1")  # so that its sums do not depend on the cores
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        start_new_session=True,  # Ctrl-C is for the caller, who then stops this process
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),  # Windows would open a console
    )


def reserved_output() -> BinaryIO:
    """In a started process: its standard output, for answers alone. What libraries print goes nowhere."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return answers


def answer(line: str, answers: BinaryIO) -> None:
    """Write to `reserved_output` on a line of its own, whatever Python printed at start-up."""
    answers.write(f"\n{line}\n".encode())
    answers.flush()


def requests() -> Iterator[bytes]:
    """In a started process: the lines of its standard input. When that ends, so does the process, at once."""
    # Read under another number, since on Windows a library that loads may wait for a read of the usual one.
    source = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def read() -> None:
        for line in source:
            lines.put(line)
        os._exit(0)  # the caller has gone, so work that is under way is of no use

    threading.Thread(target=read, daemon=True).start()
    while True:
        yield lines.get()
