"""Random small Hubbard models: the default search of "cumulant" against independent ones.

A default run works in a standard form, which is the same for any order of the sites. So the other
two runs start from their mean fields, which keeps them in their own orders. On a bipartite lattice,
the last has holes for electrons too. `python tests/stress_lattices.py START STOP` tries those
seeds, and prints a line for each.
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


def all_runs(seed, in_own_order=True):
    """The calculations, and their energies with the shifts."""
    models = case(seed)[1]
    runs = [diva.DIVA(models[0][0], "cumulant").run()]
    for mf, _ in models[1:]:
        runs.append(diva.DIVA(mf, "cumulant").run(mf.run().make_rdm1() if in_own_order else None))
    return runs, [calc.e_tot + shift for calc, (_, shift) in zip(runs, models, strict=True)]


def agree(runs, energies):
    return all(calc.converged for calc in runs) and np.ptp(energies) < TOLERANCE


def verdict(runs, energies):
    if not runs[0].converged:
        return "unconverged"
    lowest = min(energy for calc, energy in zip(runs, energies, strict=True) if calc.converged)
    return "ok" if energies[0] < lowest + TOLERANCE else "MISSED"


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        runs, energies = all_runs(seed)
        print(
            seed,
            verdict(runs, energies),
            case(seed)[0],
            *(
                f"| {energy:.5f} {calc.stop_reason}, {calc.jk_builds} evaluations"
                for calc, energy in zip(runs, energies, strict=True)
            ),
            flush=True,
        )
