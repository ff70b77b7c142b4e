"""Kohn–Sham potentials of random molecules, stretched ones among them. Give two seeds to run it."""

import sys

import numpy as np
from pyscf import diva, gto

# The atoms along a bent chain, the length of a bond in Å, and the spin.
CHAINS = [
    *(("H H", 0.74, 0), ("Li H", 1.6, 0), ("B H", 1.23, 0), ("F H", 0.92, 0), ("N N", 1.1, 0)),
    *(("C O", 1.13, 0), ("F F", 1.41, 0), ("H O H", 0.96, 0), ("H Be H", 1.33, 0)),
    *(("H H H H", 0.9, 0), ("O H", 0.97, 1), ("H N H", 1.02, 1), ("H C H", 1.08, 2)),
]


def random_molecule(seed):
    generator = np.random.default_rng(seed)
    symbols, length, spin = CHAINS[generator.integers(len(CHAINS))]
    length *= generator.choice([1, 1.3, 1.7, 2.2]) * generator.uniform(0.95, 1.05)
    angles = generator.uniform(0, 1.3) * np.arange(len(symbols.split()))
    places = length * np.cumsum([[np.sin(x), 0, np.cos(x)] for x in angles], axis=0)
    atoms = list(zip(symbols.split(), places, strict=True))
    return gto.M(
        atom=atoms, basis=str(generator.choice(["6-31g", "cc-pvdz"])), spin=spin, verbose=0
    )


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        mol = random_molecule(seed)
        calc = diva.DIVA(mol.HF(), "cumulant").run(searches=1)
        print(seed, *mol.elements, mol.basis, calc.converged and calc.kohn_sham(), flush=True)
