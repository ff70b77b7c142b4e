"""Print the tables of docs/performance.md. All of them take over an hour."""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
from functools import cache, partial
from pathlib import Path

import cases
from pyscf import diva, gto

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
OF_MATRICES = {"jk": "J/K", "model": "model", "pks": "pKS", "chkfile": "chkfile"}
OF_ORBITALS = {
    "factors": "factors",
    "evaluation": "evaluations",
    "preconditioner": "preconditioner",
}
# A run of less than so many seconds takes turns on one thread and on all, so that a drift in
# the machine's speed hits both.
SHORT, TURNS = 1, 3


@cache
def measure(name, one_thread, turn, *arguments):
    """With ``one_thread`` false no thread count is set. Each ``turn`` measures anew."""
    environment = {key: value for key, value in os.environ.items() if key not in THREAD_SETTINGS}
    if one_thread:
        environment |= dict.fromkeys(THREAD_SETTINGS, "1")
    command = [sys.executable, Path(__file__).with_name("measure.py"), name, *arguments]
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def shares(found, parts):
    return [f"{found['shares'].get(part, 0):.0%}" for part in parts]


def ratios(group, parts):
    columns = "system", "orbitals", "baseline / s", "DIVA / s", "ratio", "goal", "builds"
    header(*columns, *parts.values(), "peak / MB", "of the SCF")
    for name, case in group.items():
        found = measure(name, True, 0)
        base, seconds = found["baseline"], found["seconds"]
        ratio = f"{seconds / base:.2f}" if seconds < 10 * base else f"{seconds / base:.0f}"
        times = f"{base:.3g}", f"{seconds:.3g}", ratio, case.goal or ""
        peaks = f"{found['peak']:.0f}", f"{found['scf_peak']:.0f}"
        row(name, found["size"], *times, found["builds"], *shares(found, parts), *peaks)


def large():
    columns = "system", "orbitals", "baseline / s", "pairs / s", "AC0's step / s"
    header(*columns, "their ratios", "that of both", "evaluations", "peak / MB", "of the SCF")
    for name, case in cases.LARGE.items():
        found = measure(name, True, 0)
        base = found["baseline"]
        times = found["seconds"], found["ac0"]
        row(
            name,
            found["size"],
            f"{case.baseline} {base:.3g}",
            *(f"{seconds:.3g}" for seconds in times),
            " and ".join(f"{seconds / base:.2g}" for seconds in times),
            f"{sum(times) / base:.2g}",
            found["builds"],
            f"{found['peak']:.0f}",
            f"{found['scf_peak']:.0f}",
        )


def cumulant():
    columns = "system", "orbitals", "CCSD / s", "cumulant / s", "ratio", "aim", "evaluations"
    header(*columns, "peak / MB", "of the SCF")
    for name, case in cases.CUMULANT.items():
        found = measure(name, True, 0)
        base, seconds = found["baseline"], found["seconds"]
        times = f"{base:.3g}", f"{seconds:.3g}", f"{seconds / base:.2g}"
        times = times if case.baseline else ("", times[1], "")
        peaks = f"{found['peak']:.0f}", f"{found['scf_peak']:.0f}"
        row(name, found["size"], *times, case.goal or "", found["builds"], *peaks)
        if case.with_forces:
            base, seconds = base + found["baseline_forces"], seconds + found["forces"]
            times = f"{base:.3g}", f"{seconds:.3g}", f"{seconds / base:.2g}"
            row("the same with forces", "", *times, 0.5, "", "", "")


def follow_ups(group):
    columns = "system", "orbitals", "minimum / s", "then / s", "CCSD / s", "its peer / s"
    header(*columns, "ratio of the sums", "of the steps", "to the minimum", "peak / MB")
    for name in group:
        found = measure(name, True, 0)
        own = found["seconds"], found["step"]
        others = [""] * 4
        if "peer" in found:
            peer = found["baseline"], found["peer"]
            others = [f"{x:.3g}" for x in (*peer, sum(own) / sum(peer), own[1] / peer[1])]
        times = (f"{seconds:.3g}" for seconds in own)
        row(name, found["size"], *times, *others, f"{own[1] / own[0]:.2g}", f"{found['peak']:.0f}")


def pair_growth():
    header("system", "orbitals", "DIVA / s", "evaluations", "one / ms", "its exponent", "peak / MB")
    last = None
    for name in cases.PAIR_GROWTH:
        found = measure(name, True, 0)
        size, seconds, builds = found["size"], found["seconds"], found["builds"]
        one = 1e3 * seconds * found["shares"]["evaluation"] / builds
        grows = f"{math.log(one / last[1], size / last[0]):.1f}" if last and size > last[0] else ""
        row(name, size, f"{seconds:.3g}", builds, f"{one:.3g}", grows, f"{found['peak']:.0f}")
        last = size, one


def threads():
    header("system", "one thread / s", f"{os.cpu_count()} threads / s", "speed-up")
    for name in cases.THREADS:
        alone = () if name in cases.MOLECULES else ("alone",)
        turns = range(TURNS if measure(name, True, 0, *alone)["seconds"] < SHORT else 1)
        pairs = [
            [measure(name, one, turn, *alone)["seconds"] for one in (True, False)] for turn in turns
        ]
        seconds = [statistics.median(side) for side in zip(*pairs, strict=True)]
        gain = statistics.median(one / many for one, many in pairs)
        row(name, *(f"{value:.3g}" for value in seconds), f"{gain:.2f}")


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
    "molecules": lambda: ratios(cases.MOLECULES, OF_MATRICES),
    "accurate": lambda: ratios(cases.ACCURATE, OF_ORBITALS),
    "cumulant": cumulant,
    "spectra": partial(follow_ups, cases.SPECTRA),
    "estimate": partial(follow_ups, cases.ESTIMATE),
    "kohn-sham": partial(follow_ups, cases.KOHN_SHAM),
    "searches": lambda: ratios(cases.SEARCHES, {}),
    "large": large,
    "lattices": lambda: ratios(cases.LATTICES, OF_MATRICES),
    "growth": lambda: ratios(cases.GROWTH, OF_MATRICES),
    "pair-growth": pair_growth,
    "solids": lambda: ratios(cases.SOLIDS, OF_MATRICES),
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
