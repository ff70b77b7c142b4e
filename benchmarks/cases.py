"""The systems that are measured."""

import itertools

import numpy as np
from pyscf import diva, gto

WATER = [("O", (0, 0, 0.1173)), ("H", (0, 0.7572, -0.4692)), ("H", (0, -0.7572, -0.4692))]
BENZENE = [
    (element, (radius * np.cos(angle), radius * np.sin(angle), 0))
    for element, radius in (("C", 1.397), ("H", 2.481))
    for angle in np.arange(6) * np.pi / 3
]


def water_cluster(count):
    """Water molecules on a cubic grid with a spacing of 3.1 Å."""
    places = sorted(itertools.product(range(3), repeat=3), key=max)[:count]
    return [(name, 3.1 * np.array(place) + offset) for place in places for name, offset in WATER]


def molecule(atom, basis, integrals="stored"):
    def mean_field():
        mf = gto.M(atom=atom, basis=basis, verbose=0).RHF()
        if integrals == "direct":
            mf._is_mem_enough = lambda: False
        return mf.density_fit() if integrals == "fitted" else mf

    return mean_field, "muller"


def lattice(sites, periodic, nelec, functional):
    def mean_field():
        h = diva.lattice.chain(sites, periodic)
        return diva.lattice.hubbard(h, 4.0, nelec).set(verbose=0)

    return mean_field, functional


# name: ((a maker of the mean field, the functional), repeats, the goal for the ratio)
MOLECULES = {
    "H2O/cc-pVDZ": (molecule(WATER, "cc-pvdz"), 15, None),
    "H2O/cc-pVTZ": (molecule(WATER, "cc-pvtz"), 15, 2),
    "benzene/cc-pVDZ, in memory": (molecule(BENZENE, "cc-pvdz"), 3, 1),
    "benzene/6-31G, direct": (molecule(BENZENE, "6-31g", "direct"), 3, 1.5),
    "benzene/cc-pVDZ, direct": (molecule(BENZENE, "cc-pvdz", "direct"), 3, 1.5),
    "benzene/cc-pVTZ, fitted": (molecule(BENZENE, "cc-pvtz", "fitted"), 3, 4),
}
LATTICES = {
    "ring of 202, 150 electrons, Töws–Pastor": (lattice(202, True, 150, "tp"), 9, 100),
    "ring of 2020, 1502 electrons, Töws–Pastor": (lattice(2020, True, 1502, "tp"), 3, 100),
    "chain of 200, 160 electrons, Müller": (lattice(200, False, 160, "muller"), 5, 500),
    "chain of 200, 160 electrons, Töws–Pastor": (lattice(200, False, 160, "tp"), 3, 2000),
}
GROWTH = {
    f"(H2O){count}/cc-pVDZ, fitted": (
        molecule(water_cluster(count), "cc-pvdz", "fitted"),
        3 if count < 10 else 1,
        None,
    )
    for count in (2, 4, 10, 21)
}
ALL = MOLECULES | LATTICES | GROWTH
