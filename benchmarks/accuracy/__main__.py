"""Print the tables from which docs/choosing.md is taken, and draw its figures.

Each result is stored at once, and a second call computes only what is missing. To compute a result
again, delete its file, or the whole folder.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from . import (
    barriers,
    consistency,
    curves,
    densities,
    dimers,
    estimates,
    excitations,
    figures,
    gaps,
    hubbard,
    plans,
    report,
    thermochemistry,
    vibrations,
)
from .schedule import complete
from .store import Store

# For each table, the runs that it needs and its text.
TABLES = {
    "atomisation": (thermochemistry.atomisation_cases, thermochemistry.atomisation_table),
    "reactions": (thermochemistry.reaction_cases, thermochemistry.reaction_table),
    "barriers": (barriers.barrier_cases, barriers.barrier_table),
    "estimates": (estimates.estimate_cases, estimates.estimate_table),
    "excitations": (excitations.excitation_cases, excitations.excitation_table),
    "cost": (thermochemistry.cost_cases, thermochemistry.cost_table),
    "gaps": (gaps.gap_cases, gaps.gap_table),
    "dimers": (dimers.dimer_cases, dimers.dimer_table),
    "vibrations": (vibrations.vibration_cases, vibrations.vibration_table),
    "curves": (curves.curve_cases, curves.curve_table),
    "density": (densities.density_cases, densities.density_table),
    "consistency": (consistency.consistency_cases, consistency.consistency_table),
    "rings": (hubbard.ring_cases, hubbard.ring_table),
    "clusters": (hubbard.cluster_cases, hubbard.cluster_table),
    "squares": (hubbard.square_cases, hubbard.square_table),
}
# For a table, the figures that come with it, by their files.
FIGURES = {
    "curves": {"accuracy_curves.png": figures.curve_figure, "n2_curve.png": figures.picture},
    "rings": {"accuracy_rings.png": figures.ring_figure},
}


def parse(arguments):
    parser = argparse.ArgumentParser(prog="./run benchmark accuracy", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="table", help=", ".join(TABLES))
    parser.add_argument(
        "--workers", type=int, default=os.cpu_count() or 1, help="processes, of one thread each"
    )
    parser.add_argument("--folder", type=Path, default="accuracy", help="for results and figures")
    parser.add_argument("--small", action="store_true", help="a check of a few seconds")
    options = parser.parse_intermixed_args(arguments)
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"unknown tables {sorted(unknown)}; choose from {', '.join(TABLES)}")
    if options.workers < 1:
        parser.error("--workers must be at least 1")
    return options


def main(arguments=None):
    options = parse(arguments)
    plan = plans.SMALL if options.small else plans.FULL
    store = Store(options.folder / "small" if options.small else options.folder)
    chosen = {name: TABLES[name] for name in options.tables or TABLES}
    cases = [case for needs, _ in chosen.values() for case in needs(plan)]
    # A forked process can hang in OpenMP, so start the workers afresh.
    with ProcessPoolExecutor(options.workers, mp_context=get_context("spawn")) as pool:
        complete(cases, store, pool)
    for name, (_, text) in chosen.items():
        print(text(plan, store))
        for file, figure in FIGURES.get(name, {}).items():
            figure(plan, store).savefig(store.folder / file, dpi=110)
    print(report.failures(cases, store))


if __name__ == "__main__":
    main()
