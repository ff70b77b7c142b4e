"""Print the tables of docs/performance.md. All of them take about an hour."""

import argparse
import json
import os
import statistics
import subprocess
import sys
from functools import cache
from pathlib import Path

import cases
from pyscf import diva, gto

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
PARTS = {"jk": "J/K", "model": "model", "pks": "pKS", "chkfile": "chkfile"}
# A run of less than so many seconds takes turns on one thread and on all, so that a drift in
# the machine's speed hits both.
SHORT, TURNS = 5, 10


@cache
def measure(name, one_thread, turn):
    """With ``one_thread`` false no thread count is set. Each ``turn`` measures anew."""
    environment = {key: value for key, value in os.environ.items() if key not in THREAD_SETTINGS}
    if one_thread:
        environment |= dict.fromkeys(THREAD_SETTINGS, "1")
    command = [sys.executable, Path(__file__).with_name("measure.py"), name]
    return json.loads(subprocess.check_output(command, env=environment))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def ratios(group, baseline):
    header(
        "system",
        "orbitals",
        f"{baseline} / s",
        "DIVA / s",
        "ratio",
        "goal",
        "builds",
        *PARTS.values(),
    )
    for name, (*_, goal) in group.items():
        found = measure(name, True, 0)
        base, seconds = found["baseline"], found["seconds"]
        shares = [f"{found['shares'].get(part, 0):.0%}" for part in PARTS]
        ratio = f"{seconds / base:.2f}" if seconds < 10 * base else f"{seconds / base:.0f}"
        row(
            name,
            found["size"],
            f"{base:.3g}",
            f"{seconds:.3g}",
            ratio,
            goal or "",
            found["builds"],
            *shares,
        )


def threads():
    header("system", "one thread / s", f"{os.cpu_count()} threads / s", "speed-up", "that of RHF")
    for name in cases.MOLECULES:
        turns = range(TURNS if measure(name, True, 0)["seconds"] < SHORT else 1)
        pairs = [(measure(name, True, turn), measure(name, False, turn)) for turn in turns]
        seconds = [statistics.median(pair[side]["seconds"] for pair in pairs) for side in (0, 1)]
        gains = [
            statistics.median(one[key] / many[key] for one, many in pairs)
            for key in ("seconds", "baseline")
        ]
        row(name, *(f"{value:.3g}" for value in seconds), *(f"{gain:.2f}" for gain in gains))


def memory():
    header("system", "peak of RHF / MB", "peak with DIVA / MB", "ratio")
    for name in cases.ALL:
        before, after = (measure(name, True, 0)[key] for key in ("scf_peak", "peak"))
        row(name, f"{before:.0f}", f"{after:.0f}", f"{after / before:.2f}")


def fitting():
    header("system", "auxiliary set", "error of RHF / Eh", "error of Müller / Eh")
    usual = (
        "def2-universal-jfit",
        "def2-universal-jkfit",
        "cc-pvdz-jkfit",
        "cc-pvtz-jkfit",
        "cc-pvqz-jkfit",
        "cc-pv5z-jkfit",
    )
    for name, atom, basis, sets in (
        ("H2O/cc-pVDZ", cases.WATER, "cc-pvdz", usual),
        ("H2O/cc-pVTZ", cases.WATER, "cc-pvtz", usual[3:]),
        ("benzene/cc-pVDZ", cases.BENZENE, "cc-pvdz", usual[2:5]),
    ):
        mol = gto.M(atom=atom, basis=basis, verbose=0)
        exact = mol.RHF().run()
        muller = diva.DIVA(exact).kernel()
        for auxiliary in sets:
            mf = mol.RHF().density_fit(auxiliary).run()
            errors = mf.e_tot - exact.e_tot, diva.DIVA(mf).kernel() - muller
            row(name, auxiliary, *(f"{error:.1e}" for error in errors))


# Threads come first, so that the two runs of each system follow one another.
TABLES = {
    "threads": threads,
    "molecules": lambda: ratios(cases.MOLECULES, "RHF"),
    "lattices": lambda: ratios(cases.LATTICES, "eigh"),
    "memory": memory,
    "growth": lambda: ratios(cases.GROWTH, "RHF"),
    "fitting": fitting,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="table", help=", ".join(TABLES))
    chosen = parser.parse_args().tables or TABLES
    if unknown := set(chosen) - set(TABLES):
        parser.error(f"unknown tables {sorted(unknown)}; choose from {', '.join(TABLES)}")
    for table in chosen:
        TABLES[table]()
