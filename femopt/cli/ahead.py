"""Compiling the usual kernels on other cores, while a first run compiles those that it meets.

kernels.txt lists the kernels of `femopt run ball` in the order of their first calls, each with its kinds of argument.
Other processes store them from the last one back, until they meet the run. An entry that is out of date only wastes
its time. `python -m femopt.cli.ahead` writes the list anew.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from femopt.cli.process import tune_process
from femopt.compiled import announcing, kernels
from femopt.compiled.threads import thread_count
from femopt.launcher import launched_rank

LIST = Path(__file__).with_name("kernels.txt")
# Each takes seconds to start the compiler, and some hundreds of megabytes.
_MOST_PROCESSES = 3
_NUMBERS = {"bool": bool, "int": int, "float": float}


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Start the processes if a kernel has to be compiled within the block, and end them with it."""
    processes: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        count = min(thread_count() - 1, _MOST_PROCESSES) if launched_rank() is None else 0
        # They import what this process does, and so nothing from the working folder unless it does.
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        for index in range(count):
            script = f"from {__name__} import compile_share; compile_share({index}, {count})"
            with suppress(OSError):
                processes.append(subprocess.Popen([sys.executable, "-P", "-c", script], env=variables, **silent))

    try:
        with announcing(start):
            yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


def compile_share(index: int, count: int) -> None:
    """Store the share of process `index` of `count`."""
    tune_process()
    for line in LIST.read_text(encoding="utf-8").splitlines()[::-1][index::count]:
        with suppress(Exception):
            kernels.prepare(*entry_of(line))


def entry_of(line: str) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    """Return the kernel that a line names, and arguments of its kinds."""
    module, name, *kinds = line.split()
    return getattr(import_module(module), name), tuple(map(_example, kinds))


def _example(kind: str) -> Any:
    if kind.isdigit():
        return tuple(range(int(kind)))
    name, _, dimensions = kind.partition(":")
    if dimensions:
        return np.zeros((1,) * int(dimensions), dtype=name)
    return _NUMBERS[name]() if name in _NUMBERS else np.dtype(name.removeprefix("np.")).type()


def _word(kind: Any) -> str:
    if isinstance(kind, tuple):
        return f"{kind[0]}:{kind[1]}"
    if isinstance(kind, int):
        return str(kind)
    return kind.__name__ if kind in _NUMBERS.values() else f"np.{kind.__name__}"


def usual_lines() -> list[str]:
    """Solve the ball, and describe the kernels that this process has called."""
    from femopt.run.solve import solve

    solve("ball")
    return [
        " ".join([function.__module__, function.__name__, *map(_word, kinds)]) for function, kinds in kernels.called
    ]


if __name__ == "__main__":
    LIST.write_text("".join(f"{line}\n" for line in usual_lines()), encoding="utf-8")
