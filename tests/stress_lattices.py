"""Random small Hubbard models: "cumulant" must not hang on the order of the sites.

The second run has the sites in another order. On a bipartite lattice, the third has holes for
electrons too. `python tests/stress_lattices.py START STOP` tries those seeds, and prints a line
for each. With a third argument, it adds what so many searches gain over the default ones.
"""

import sys

import numpy as np
from pyscf import diva
from support import hubbard

# By how much two energies may differ, in units of the hopping.
TOLERANCE = 1e-4


def random_hopping(generator):
    """Its name, the matrix, and whether that is bipartite."""
    periodic = bool(generator.random() < 0.4)
    if generator.random() < 0.3:
        sites = int(generator.integers(6, 15))
        name = f"chain({sites}, {periodic})"
        return name, diva.lattice.chain(sites, periodic), not (periodic and sites % 2)
    sides = [(3, 2), (4, 2), (5, 2), (6, 2), (3, 3), (4, 3), (4, 3), (4, 4)][generator.integers(8)]
    periodic = periodic and min(sides) > 2
    name = f"square{(*sides, periodic)}"
    return name, diva.lattice.square(*sides, periodic), not periodic or sides == (4, 4)


def case(seed):
    """A label, and three models whose energies are equal once their shifts are added."""
    generator = np.random.default_rng(seed)
    name, h, is_bipartite = random_hopping(generator)
    sites = len(h)
    U = int(generator.choice([-4, 2, 4, 4, 6, 8, 8]))
    count = int(generator.integers(sites // 2, sites + 1))
    nelec = np.array([(count + 1) // 2, count // 2])
    is_restricted = count % 2 == 0 and generator.random() < 0.6

    def model(electrons):
        order = generator.permutation(sites)
        mf = hubbard(h[np.ix_(order, order)], U, tuple(electrons.tolist()))
        return mf.to_rhf() if is_restricted else mf.to_uhf()

    models = [(model(nelec), 0), (model(nelec), 0)]
    if is_bipartite:
        models.append((model(sites - nelec[::-1]), U * (count - sites)))
    else:
        models.append((model(nelec), 0))
    return f"{'RHF' if is_restricted else 'UHF'} {name}, U = {U}, {count} electrons", models


def all_runs(seed):
    """The calculations, and their energies with the shifts."""
    models = case(seed)[1]
    runs = [diva.DIVA(mf, "cumulant").run() for mf, _ in models]
    return runs, [calc.e_tot + shift for calc, (_, shift) in zip(runs, models, strict=True)]


def agree(runs, energies):
    return all(calc.converged for calc in runs) and np.ptp(energies) < TOLERANCE


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        runs, energies = all_runs(seed)
        longer = [diva.DIVA(runs[0]._scf, "cumulant").run(searches=int(n)) for n in sys.argv[3:]]
        print(
            seed,
            "ok" if agree(runs, energies) else "FAILED",
            case(seed)[0],
            *(
                f"| {energy:.5f} {calc.stop_reason}, {calc.jk_builds} evaluations"
                for calc, energy in zip(runs, energies, strict=True)
            ),
            *(f"| gain {runs[0].e_tot - calc.e_tot:.4f}" for calc in longer),
            flush=True,
        )
