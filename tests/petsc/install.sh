#!/bin/sh
# Installs petsc4py and mpi4py in the virtual environment whose bin folder is given. It needs no root, but a C compiler.
# PETSc is the one in PETSC_DIR, or else Debian's, or else the newest on PyPI, which takes some minutes to build.
set -eu
PATH=$(cd "$1" && pwd):$PATH

python -c 'import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, ["petsc4py", "mpi4py"])))' && exit

install() {
    python -m pip install --disable-pip-version-check --quiet "$@"
}

if [ -z "${PETSC_DIR:-}" ]; then
    for build in /usr/lib/petscdir/petsc3*/*-real; do
        [ ! -f "$build/include/petscversion.h" ] || export PETSC_DIR="$build"
    done
fi

# The tests are small, so a quick build counts for more than quick code. A cached wheel may be for another PETSc.
export CFLAGS="-O0 -g0"
if [ -n "${PETSC_DIR:-}" ]; then
    minor=$(awk '$2 == "PETSC_VERSION_MINOR" { print $3 }' "$PETSC_DIR/include/petscversion.h")
    echo "Building petsc4py for PETSc 3.$minor in $PETSC_DIR."
    install mpi4py wheel
    install --no-cache-dir "petsc4py==3.$minor.*"
else
    echo "Building PETSc from source. Set PETSC_DIR to use one that is installed."
    export PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-debugging=0 --with-x=0 COPTFLAGS=-O0 ${PETSC_CONFIGURE_OPTIONS:-}"
    # PETSc's configure runs MPI programs.
    export UCX_TLS=self,sm FI_PROVIDER=shm HYDRA_IFACE=lo HWLOC_COMPONENTS=-gl
    install --upgrade pip setuptools wheel cython mpich mpi4py patchelf
    install --no-cache-dir --no-build-isolation petsc
    install --no-cache-dir --no-build-isolation petsc4py
fi
