"""The ranks of an MPI job, and how a failure on one of them reaches the others."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NoReturn

import numpy as np

from femopt.arrays import Indices
from femopt.errors import InputError
from femopt.ranks import Ranks, Value

try:
    # First, so that mpi4py starts MPI and ends it after PETSc has ended.
    from mpi4py import MPI  # isort: skip
    from petsc4py import PETSc
except (ImportError, RuntimeError) as error:
    if hasattr(error, "ierr"):
        raise InputError("PETSc cannot start", "Check PETSC_OPTIONS, and any .petscrc.", "solver.backend") from None
    raise InputError(
        f"the back end 'petsc' needs petsc4py and mpi4py, which cannot be imported ({str(error).splitlines()[0]})",
        "Load your cluster's PETSc and MPI, set PETSC_DIR, and run `pip install 'femopt[petsc]'`. "
        "docs/cluster.md has recipes.",
        "solver.backend",
    ) from None

_BAD_INPUT, _CRASHED = 2, 70
_FRAMES = 5
# How long a rank that has failed inside PETSc waits for the others. Either way the job ends, with the same message.
_PATIENCE_SECONDS = 5
_FAILED = MPI.COMM_WORLD.Dup()


class _Agreed(InputError):
    """One that all ranks are raising."""


def _place() -> list[int]:
    """Return the lines from which an exchange is called. Comparing them keeps unrelated sums from being added."""
    frames = islice(traceback.walk_stack(sys._getframe(3)), _FRAMES)
    return [line for frame, line in frames if frame.f_globals.get("__name__", "").startswith("femopt.")]


class World(Ranks):
    """All the ranks.

    Every exchange starts with `combined`, which also carries refusals. A rank that has met one makes that same call,
    so wherever the others are, they get it at their next exchange, and raise it too.
    """

    most_nodes = int(np.iinfo(PETSc.IntType).max)

    def __init__(self) -> None:
        self.comm = MPI.COMM_WORLD
        self.count = self.comm.size
        self.index = self.comm.rank

    def combined(self, value: Value, operation: Callable[[Any, Any], Any]) -> Value:
        return self._exchange(None, value, operation)

    def _exchange(self, refusal: tuple[Any, ...] | None, value: Any, operation: Any) -> Any:
        def join(first: Any, second: Any) -> Any:
            if first[0] or second[0]:
                return first if first[0] else second
            if first[1] != second[1]:
                raise RuntimeError(f"the ranks are out of step, at the lines {first[1]} and {second[1]}")
            return None, first[1], operation(first[2], second[2])

        if self.count > 1:
            refusal, _, value = self.comm.allreduce((refusal, _place(), value), op=join)
        if refusal:
            raise _Agreed(*refusal) from None
        return value

    def meet(self) -> None:
        """Make sure that no rank has dropped out, before a call to PETSc or MPI that would wait for it."""
        self.combined(False, max)

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        try:
            yield
        except _Agreed:
            raise
        except InputError as error:
            self._exchange((error.problem, error.remedy, error.key, error.file, error.line), None, None)
        self.meet()

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Agree on refusals, and end the whole job on any other failure, for which the others would wait for ever."""
        try:
            with self.agreeing():
                yield
        except InputError:
            raise
        except Exception as error:
            if self.count == 1:
                raise
            if isinstance(error, MemoryError):
                self._abort(f"error: rank {self.index} is out of memory\n  Use more machines.", _BAD_INPUT)
            self._abort(f"Rank {self.index} failed:\n{traceback.format_exc()}", _CRASHED)

    def refuse_from_petsc(self, error: InputError) -> NoReturn:
        """Raise a refusal that PETSc made, if it made one on all ranks. Any others wait inside it, so end the job."""
        # Lower ranks give up first, so that only one speaks.
        deadline = time.monotonic() + _PATIENCE_SECONDS * (1 + self.index / self.count)
        everyone = _FAILED.Ibarrier()
        while not everyone.Test():
            if time.monotonic() > deadline:
                self._abort(f"error: {error}", _BAD_INPUT)
            time.sleep(0.01)
        raise error from None

    def _abort(self, message: str, status: int) -> None:
        print(message, file=sys.stderr, flush=True)
        self.comm.Abort(status)

    def collect_garbage(self) -> None:
        """Free the PETSc objects that all ranks have dropped. No rank may free one by itself."""
        self.meet()
        PETSc.garbage_cleanup()

    def gathered(self, value: Value) -> list[Value]:
        self.meet()
        return self.comm.gather(value) or []

    def exchanged(self, parcels: list[Any]) -> list[Any]:
        """Send one parcel to each rank, and return those from each."""
        self.meet()
        return self.comm.alltoall(parcels)

    def asked(self, questions: Indices, ranks: Indices, answer: Callable[[Indices], Indices]) -> Indices:
        """Put each row of `questions` to its rank, and return the numbers that `answer` gives there, in order."""
        order = np.argsort(ranks, kind="stable")
        received = self.exchanged(np.split(questions[order], np.searchsorted(ranks[order], np.arange(1, self.count))))
        ends = np.cumsum([len(some) for some in received[:-1]], dtype=int)
        answers = np.empty(len(questions), dtype=PETSc.IntType)
        answers[order] = np.concatenate(self.exchanged(np.split(answer(np.concatenate(received)), ends)))
        return answers

    def dealt(self, parcels: Iterator[Value]) -> Value:
        """Return this rank's parcel. The first rank makes and sends them one by one, in the order of the ranks."""
        from mpi4py.util.pkl5 import Intracomm  # It has no limit of 2 GB.

        self.meet()
        comm = Intracomm(self.comm)
        if self.index:
            return comm.recv(source=0)
        own = next(parcels)
        for rank, parcel in enumerate(parcels, start=1):
            comm.send(parcel, dest=rank)
        return own

    def on_this_machine(self) -> int:
        """Return the number of ranks that share this one's memory."""
        self.meet()
        local = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        count = local.size
        local.Free()
        return count
