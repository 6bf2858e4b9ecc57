"""PETSc's options for one linear solver: femopt's own, and over them the user's."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from femopt.backends.petsc.world import PETSc, World
from femopt.errors import InputError

Options = Mapping[str, object]
PREFIX = "femopt_"
_OF_SOLVERS = "ksp_", "pc_", "mg_", "sub_", "redundant_"
_OF_LEVELS = "pc_mg_levels", "pc_mg_galerkin", "pc_mg_adapt_"
_REMEDY = "Change PETSC_OPTIONS."
_OUT_OF_MEMORY = 55
DIRECT: Options = {"pc_type": "redundant", "redundant_pc_type": "lu", "redundant_pc_factor_zeropivot": 0}
# Aggregates and eigenvalue estimates of one face do not suit the next, and would make the cycle indefinite.
ALGEBRAIC: Options = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_reuse_interpolation": "false",
    "mg_coarse_sub_pc_factor_shift_type": "nonzero",
}
GAUSS_SEIDEL: Options = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"}
# With few rows on a rank, its sweep is nearly Jacobi's, which needs Chebyshev's weights to smooth.
CHEBYSHEV: Options = {"ksp_type": "chebyshev", "ksp_max_it": 2, "pc_type": "sor"}
# Steep walls and anisotropic tensors couple the nodes along lines, which a factorization follows and a sweep does not.
INCOMPLETE: Options = {
    "ksp_type": "chebyshev",
    "ksp_max_it": 2,
    "pc_type": "bjacobi",
    "sub_pc_type": "icc",
    "sub_pc_factor_levels": 1,
}


def prefixed(prefix: str, options: Options) -> dict[str, object]:
    return {prefix + name: value for name, value in options.items()}


def users_options(beginnings: tuple[str, ...] = _OF_SOLVERS) -> Options:
    """Return some of PETSC_OPTIONS: by default, those that steer a linear solver."""
    database = PETSc.Options()
    return {name: database.getString(name) for name in database.getAll() if name.startswith(beginnings)}


def check_levels(options: Options) -> None:
    """Refuse to let PETSc make the levels of geometric multigrid. It would drop those that it was given, and crash."""
    for name in options if options["pc_type"] == "mg" else ():
        if name.startswith(_OF_LEVELS):
            raise InputError(f"-{name} cannot be set, since femopt gives multigrid its levels", _REMEDY)


@contextmanager
def in_force(options: Options) -> Iterator[None]:
    """Put options in PETSc's database for a while. Solvers within solvers read theirs as late as their first use."""
    database = PETSc.Options(PREFIX)
    for name, value in options.items():
        database.setValue(name, value)
    try:
        yield
    except PETSc.Error as error:
        # One rank alone may run out of memory, and must end the job: the others wait inside PETSc.
        if error.ierr == _OUT_OF_MEMORY or not users_options((*_OF_SOLVERS, "mat")):
            raise
        lines = [line.partition("] ")[2] for line in str(error).splitlines()]
        reason = " ".join(line for line in lines if line and "() at " not in line) or f"error code {error.ierr}"
        World().refuse_from_petsc(InputError(f"PETSc refuses the linear solver: {reason}", _REMEDY))
    finally:
        for name in options:
            database.delValue(name)
