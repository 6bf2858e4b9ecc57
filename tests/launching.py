"""Launching MPI jobs, with all traffic on shared memory and loopback."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

OPEN_MPI = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5 reads this name
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "HWLOC_COMPONENTS": "-gl",  # or each start looks for graphics cards by calling ten X displays
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
MPICH = {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm", "HYDRA_IFACE": "lo"}
ONE_THREAD = {"FEMOPT_THREADS": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
PATIENCE = 900


class Launcher:
    def __init__(self, command):
        self._command = command

    def start(self, ranks, *arguments, **variables):
        return subprocess.Popen(
            [self._command, "-n", str(ranks), sys.executable, *map(str, arguments)],
            env=os.environ | OPEN_MPI | MPICH | ONE_THREAD | variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,  # A launcher ends a failed job by signalling process groups.
        )

    def finish(self, job):
        """A job that hangs fails the test."""
        try:
            stdout, stderr = job.communicate(timeout=PATIENCE)
        except BaseException:
            with suppress(ProcessLookupError):
                job.send_signal(signal.SIGTERM)
            raise
        return subprocess.CompletedProcess(job.args, job.returncode, stdout, stderr)

    def python(self, ranks, *arguments, **variables):
        return self.finish(self.start(ranks, *arguments, **variables))

    def femopt(self, ranks, *arguments, **variables):
        return self.python(ranks, "-m", "femopt", *arguments, "--set", "solver.backend=petsc", **variables)


def launcher_command():
    """Return MPIEXEC, or the launcher of an MPICH that pip has installed, or the system's.

    MPICH's other launcher, gforker, drops all output after the first character that is not ASCII.
    """
    names = os.environ.get("MPIEXEC"), Path(sys.executable).with_name("mpiexec.hydra"), "mpiexec"
    return next(filter(None, map(shutil.which, filter(None, names))), None)
