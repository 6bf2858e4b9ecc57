"""The back end petsc on several ranks of one machine. Run it with a Python that has petsc4py.

python benchmarks/ranks.py time    the ball on 1 and 2 ranks beside the PETSc peer, on an idle machine
python benchmarks/ranks.py size    memory, messages and reductions, which do not depend on the machine's load
"""

import argparse
import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from measure import FEMOPT, ROOT, hardware, markdown, measure, touch_memory

sys.path.insert(0, str(ROOT / "tests"))
from launching import MPICH, ONE_THREAD, OPEN_MPI, launcher_command

from femopt.case import load_case
from femopt.run.memory import bytes_for_each_rank

VARIABLES = OPEN_MPI | MPICH | ONE_THREAD
SIZES = {
    ("ball", "mesh.cells=2048"): (1, 2, 4, 8),
    ("flat3d", "mesh.cells=128"): (2, 8),
    ("catenoid", "mesh.cells=1024"): (2,),
    ("canopy", "mesh.refine=5"): (2,),
}


def on_ranks(count, program, case, *settings):
    flags = [part for setting in (*settings, "solver.backend=petsc") for part in ("--set", setting)]
    with tempfile.TemporaryDirectory() as folder:
        command = [launcher_command(), "-n", str(count), *program, "run", case, *flags, "--json", "--output", folder]
        return measure(command, **VARIABLES)


def times(cells, rounds):
    def femopt(count, cells=cells):
        return on_ranks(count, FEMOPT, "ball", f"mesh.cells={cells}", "output.vtk=false", "output.report=false")

    def halves():
        """What the machine allows two ranks: they exchange nothing, and each has half the nodes."""
        side = 32 * round(cells / 2**0.5 / 32)
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(femopt, (1, 1), (side, side)), key=lambda run: run.seconds)

    def peer(tolerance):
        command = [sys.executable, ROOT / "benchmarks/peers/petsc_snes.py", "ball", str(cells)]
        return measure(command, PETSC_OPTIONS=f"-snes_rtol {tolerance}", PETSC_DIR=petsc_dir, **ONE_THREAD)

    import petsc4py

    petsc_dir = petsc4py.get_config()["PETSC_DIR"]
    programs = {
        "femopt, 1 rank": lambda: femopt(1),
        "femopt, 2 ranks": lambda: femopt(2),
        "femopt, 2 separate halves": halves,
        "SNES VI, 1 rank": lambda: peer(1e-2),
    }
    femopt(2, min(cells, 1024))
    runs = {name: [] for name in programs}
    for _ in range(rounds):
        for name, run in programs.items():
            touch_memory(0.5 + 1e-6 * cells**2)
            runs[name].append(run())
    seconds = {name: [run.seconds for run in some] for name, some in runs.items()}
    rows = [
        [name, f"{median(some):.1f}", f"{min(some):.1f}–{max(some):.1f}", f"{runs[name][0].result['energy']:.9f}"]
        for name, some in seconds.items()
    ]
    print(markdown(["program", "seconds", "range", "energy"], rows))
    one, two, apart, theirs = seconds.values()
    pairs = (one, two), (two, theirs), (one, apart)
    gain, cost, limit = (median(a / b for a, b in zip(*pair, strict=True)) for pair in pairs)
    print(f"Two ranks are {gain:.2f} times as fast as one, and take {cost:.2f} times as long as SNES VI.")
    print(f"Two separate halves are {limit:.2f} times as fast as the whole.")


def counted(count, case, *settings):
    """Return the summary, and what each rank has counted."""
    with tempfile.TemporaryDirectory() as folder:
        run = on_ranks(count, (sys.executable, ROOT / "benchmarks/rank_counts.py", folder), case, *settings)
        if "Compiling" in run.stderr:
            # The compiler's memory is not the run's.
            return counted(count, case, *settings)
        return run.result, [json.loads(path.read_text()) for path in Path(folder).iterdir()]


def sizes(cases):
    memory, traffic = [], []
    for (case, setting), counts in SIZES.items():
        for count in counts if case in cases else ():
            summary, ranks = counted(count, case, setting)
            largest = max(ranks, key=lambda rank: rank["peak"])
            beyond = largest["peak"] - largest["imports"]
            foretold = bytes_for_each_rank(load_case(case, [setting]), summary["dimension"], summary["nodes"], count)
            megabytes = [round(size / 1e6) for size in (largest["peak"], beyond, foretold)]
            memory.append([case, f"{summary['nodes']:,}", count, *megabytes, round(beyond / largest["owned"])])
            for part in ("CG step", "Newton step", "run") if count > 1 else ():
                most = {key: max(rank[part][key] for rank in ranks) for key in largest[part]}
                traffic.append([case, count, part, *(f"{value:,.0f}" for value in most.values())])
            print(memory[-1], file=sys.stderr)
    print(markdown(["case", "nodes", "ranks", "MB", "beyond imports", "`check` says", "bytes a node"], memory))
    print(markdown(["case", "ranks", "in each", "messages", "kB", "PETSc's reductions", "femopt's"], traffic))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["time", "size"])
    parser.add_argument("--cells", type=int, default=2048, help="for time")
    parser.add_argument("--rounds", type=int, default=3, help="for time")
    parser.add_argument("--cases", nargs="+", default=[case for case, _ in SIZES], help="for size")
    arguments = parser.parse_args()
    print(hardware(), end="\n\n")
    if arguments.part == "time":
        times(arguments.cells, arguments.rounds)
    else:
        sizes(arguments.cases)
