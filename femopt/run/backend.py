"""The back end that a case asks for. Nothing of PETSc or MPI is imported unless it does."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from femopt.backends.protocol import Backend
from femopt.case import Case
from femopt.case.settings import Solver
from femopt.errors import InputError
from femopt.launcher import launched_rank, mentions_petsc
from femopt.mesh.domain import Domain
from femopt.ranks import ALONE, Ranks

NOT_OFFERED = ("adaptive", "guarantee", "second_order", "solver.assembly", "solver.method")
"""What the back end `petsc` refuses, or leaves null."""


def ranks_of(case: Case) -> Ranks:
    if case.solver.backend == "native":
        return ALONE
    with case.locating():
        return world()


def world() -> Ranks:
    """Return the ranks of the MPI job that this process is part of, starting MPI if need be."""
    from femopt.backends.petsc.world import World

    return World()


@contextmanager
def loading(source: object) -> Iterator[None]:
    """Pass on the refusal of a case that asks for PETSc to the other ranks, which may have loaded theirs."""
    try:
        yield
    except InputError:
        settings = source.get("solver") if isinstance(source, Mapping) else getattr(source, "solver", source)
        text = os.fspath(settings) if isinstance(settings, os.PathLike) else str(settings)
        if launched_rank() is None or not mentions_petsc([text]):
            raise
        with world().guarding():
            raise


def backend_of(settings: Solver, check: Callable[[], None]) -> Backend:
    if settings.backend == "native":
        from femopt.backends.native.backend import NativeBackend

        return NativeBackend(settings, check)
    from femopt.backends.petsc.backend import PetscBackend

    return PetscBackend(settings, check)


def domain_of(case: Case, build: Callable[[], Domain]) -> Domain:
    """Return the domain whose meshes the case's back end works on, given the way to `build` it for one process."""
    if case.solver.backend == "native":
        return build()
    from femopt.backends.petsc.files import SharedFile
    from femopt.backends.petsc.shapes import SharedShape

    return SharedFile.read(build) if case.mesh.shape is None else SharedShape.of(build())


def check_offered(case: Case, adaptive: bool = False) -> None:
    """Refuse what the case's back end cannot do."""
    if case.solver.backend != "native":
        check_offered_on_ranks(case, adaptive)


def check_offered_on_ranks(case: Case, adaptive: bool = False) -> None:
    asked = {
        "solver.method": (case.solver.method != "trust-region", f"the method '{case.solver.method}'"),
        "solver.assembly": (case.solver.assembly != "auto", "assembly by scikit-fem's forms"),
        "output.guarantee": (case.output.guarantee is True, "a guarantee"),
        "solver.backend": (adaptive, "adaptive refinement"),
    }
    for key, (wanted, what) in asked.items():
        if wanted:
            remedy = "Do without it, or run on one machine with solver.backend: native."
            raise InputError(f"the back end 'petsc' does not offer {what}", remedy, key)
