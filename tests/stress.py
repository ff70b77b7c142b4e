"""Random tiny molecules and lattices, and what must hold for each.

`python tests/stress.py START STOP` tries those seeds, and prints the ones that fail.
"""

import sys

import numpy as np
import scipy.linalg
from pyscf import ao2mo, diva, gto
from support import hubbard, molecule, onsite_eri, own_model

ELEMENTS = ["H", "H", "H", "He", "Li", "Be", "B", "C", "N", "O", "F"]


def random_molecule(generator):
    """Up to three atoms, often far apart, and perhaps an ion, an open shell or a ghost."""
    count = generator.integers(1, 4)
    names = list(generator.choice(ELEMENTS[: 11 if count < 3 else 5], count))
    steps = generator.normal(size=(count, 3)) * [generator.integers(2), 0, 1]
    steps *= (generator.uniform(0.8, 3.5, count) / np.linalg.norm(steps, axis=1))[:, None]
    steps[:, 2] = abs(steps[:, 2])
    places = list(steps.cumsum(axis=0))
    electrons = sum(map(gto.charge, names))
    charge = generator.choice([0, 0, 0, 1]) if electrons > 1 else 0
    spin = (electrons - charge) % 2 + 2 * (
        electrons > 4 and names.count("He") < 2 and generator.random() < 0.2
    )
    light = count == 1 or electrons < 5
    basis = str(generator.choice(["sto-3g", "6-31g", "cc-pvdz"][: 1 + light + (count == 1)]))
    if "He" in names and spin > 1:
        basis = "6-31g"
    if generator.random() < 0.2:
        names.append("ghost-He")
        places.append(places[-1] + [0, 0, generator.uniform(2, 7)])
    atoms = [
        (str(name), place.round(2).tolist()) for name, place in zip(names, places, strict=True)
    ]
    mol = molecule(atoms, basis, charge=int(charge), spin=int(spin))
    alpha = float(generator.choice([0.5, 0.5, 0.55, 0.6, 0.7, 0.8]))
    return mol.UHF() if spin else mol.RHF(), diva.Power(alpha), f"{atoms} {basis} {mol.nelec}"


def random_lattice(generator):
    """A chain or ring with disorder, and perhaps a repulsion between neighbours."""
    sites, periodic = int(generator.integers(3, 9)), bool(generator.integers(2))
    potential = generator.choice([0.3, 1, 3]) * generator.normal(size=sites)
    potential = potential.round(generator.choice([0, 2]))
    bonds = diva.lattice.chain(sites, periodic)
    h, U = bonds + np.diag(potential), float(generator.choice([1, 4, 8, 20, 50, 100]))
    nelec, kind = 2 * int(generator.integers(1, sites)), generator.random()
    label = f"{potential.tolist()} {periodic=} {U=} {nelec=}"
    if kind < 0.55:
        return hubbard(h, U, nelec), "tows-pastor", label
    if kind < 0.85:
        odd = int(generator.integers(2))
        functional = diva.Power(float(generator.choice([0.5, 0.5, 0.6, 0.7])))
        return hubbard(h, U, nelec - odd), functional, f"{label}-{odd}"
    eri, V = onsite_eri(min(U, 8), sites, 1), generator.choice([0.25, 0.75]) * min(U, 8)
    for i, j in np.argwhere(bonds):
        eri[i, i, j, j] = V
    return own_model(h, ao2mo.restore(8, eri, sites), nelec), "muller", f"{label} V={V}"


def nudged(calc, generator):
    """The density matrix with turned natural orbitals, and 2 % of a uniform filling."""
    occupations = 0.98 * calc.mo_occ + 0.02 * calc.mo_occ.mean(axis=-1, keepdims=True)
    turn = 0.014 * generator.normal(size=(*occupations.shape, occupations.shape[-1]))
    orbitals = calc.mo_coeff @ scipy.linalg.expm(turn - turn.swapaxes(-1, -2))
    return (orbitals * occupations[..., None, :]) @ orbitals.swapaxes(-1, -2)


def case(seed):
    generator = np.random.default_rng(seed)
    mf, functional, label = (random_lattice if seed % 2 else random_molecule)(generator)
    mf.run(chkfile=None, max_cycle=15)
    algorithm = str(generator.choice(["soft", "soft", "mono", "multi"]))
    return diva.DIVA(mf, functional, algorithm), f"{functional} {algorithm} {label}"


def fault(seed):
    """What is wrong with this case, or None."""
    calc, label = case(seed)
    energy = calc.kernel()
    if not calc.converged:
        return f"{calc.stop_reason}, gap {calc.gap:.1e}: {label}"
    bound, kept_symmetric = calc.e_lower_bound, len(calc.minima) == 1
    again = calc.set(searches=1, algorithm="mono").kernel(nudged(calc, np.random.default_rng(seed)))
    if bound is not None and not energy - 1e-4 < bound < min(energy, again) + 1e-10:
        return f"the bound {bound} does not fit {energy} and {again}: {label}"
    if again < energy - 1e-6 and not (kept_symmetric and bound is None):
        return f"a nudge leads {energy - again:.1e} lower: {label}"
    return None


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        if found := fault(seed):
            print(seed, found, flush=True)
