"""Random stretched molecules that are small enough for FCI: two runs of "cumulant" must agree.

The second run has the atoms in another order and orientation, and another first guess.
`python tests/stress_cumulant.py START STOP` tries those seeds, and prints a line for each, with
the error against FCI. A third of the molecules are ions, unless there is a third argument.
"""

import sys
from math import comb

import numpy as np
from pyscf import ao2mo, diva, fci, gto
from scipy.spatial.transform import Rotation
from stress_pairs import HEAVY, random_places
from support import molecule

# The most determinants of FCI.
DETERMINANTS = 120_000
TOLERANCE = 1e-4
# No true minimum lies further below FCI.
BELOW_FCI = 0.015


def random_molecule(generator, ions):
    count = generator.choice([2, 2, 3, 3, 4])
    heavy = min(count, generator.choice([0, 1, 1, 2, 2, 2]))
    names = generator.permutation([*generator.choice(HEAVY, heavy), *["H"] * (count - heavy)])
    places = random_places(generator, count).round(2)
    charge = int(generator.choice([0, 0, 0, 0, 1, -1])) * ions
    electrons = sum(map(gto.charge, names)) - charge
    spin = int(electrons % 2 + 2 * (generator.random() < 0.2))
    if electrons < max(3, spin):
        return random_molecule(generator, ions)
    atoms = list(zip(names.tolist(), places.tolist(), strict=True))
    for basis in ("6-31g", "sto-3g"):
        mol = molecule(atoms, basis, charge=charge, spin=spin)
        if 1 < comb(mol.nao, mol.nelec[0]) * comb(mol.nao, mol.nelec[1]) <= DETERMINANTS:
            return mol
    return random_molecule(generator, ions)


def case(seed, ions=True):
    """Two mean fields of one molecule."""
    generator = np.random.default_rng(seed)
    mol = random_molecule(generator, ions)
    order = generator.permutation(mol.natm)
    turned = Rotation.from_quat(generator.normal(size=4)).apply(mol.atom_coords("Angstrom")[order])
    atoms = [(mol.atom_symbol(atom), place) for atom, place in zip(order, turned, strict=True)]
    other = molecule(atoms, mol.basis, charge=mol.charge, spin=mol.spin)
    first, second = (mol.UHF(), other.RHF()) if mol.spin else (mol.RHF(), other.RHF())
    if not mol.spin and generator.random() < 0.15:
        first, second = mol.UHF(), other.UHF()
    return first.set(chkfile=None), second.set(chkfile=None, init_guess="1e", max_cycle=10)


def label(mf):
    mol = mf.mol
    return f"{type(mf).__name__} {mol.atom} {mol.basis} charge={mol.charge} spin={mol.spin}"


def exact_energy(calc):
    """The lowest singlet for RHF, and else the lowest of any spin for these numbers of electrons.

    Davidson's method can stop at an excited state. So it follows three roots, from random mixtures
    of the lowest determinants.
    """
    mf = calc.to_rhf()
    size, nelec = mf.mol.nao, mf.mol.nelec
    hcore = mf.mo_coeff.T @ mf.get_hcore() @ mf.mo_coeff
    eri = ao2mo.full(mf.mol, mf.mo_coeff)
    solver = fci.direct_spin1.FCI(mf.mol).set(max_cycle=150, max_space=30, conv_tol=1e-6)
    if calc.mo_occ.ndim == 1:
        solver = fci.addons.fix_spin(solver, shift=0.2, ss=0).set(davidson_only=True)
    diagonal = solver.make_hdiag(hcore, eri, size, nelec)
    roots = min(3, diagonal.size)
    guesses = np.random.default_rng(0).normal(size=(diagonal.size, roots))
    guesses *= np.exp(10 * (diagonal.min() - diagonal)).clip(1e-9)[:, None]
    guesses = list(np.linalg.qr(guesses)[0].T.copy())
    energies = solver.kernel(hcore, eri, size, nelec, guesses, nroots=roots)[0]
    return np.min(energies) + mf.energy_nuc()


def both_runs(seed, ions=True):
    return [diva.DIVA(mf, "cumulant").run() for mf in case(seed, ions)]


def agree(first, second):
    return first.converged and second.converged and abs(first.e_tot - second.e_tot) < TOLERANCE


def verdict(runs, exact):
    """An ion can lack a true minimum. Then a run must say so."""
    if any(calc.converged and calc.e_tot < exact - BELOW_FCI for calc in runs):
        return "WRONG"
    if not all(calc.converged for calc in runs):
        return "unconverged"
    return "ok" if agree(*runs) else "APART"


if __name__ == "__main__":
    with_ions = len(sys.argv) == 3
    for seed in range(*map(int, sys.argv[1:3])):
        first, second = both_runs(seed, with_ions)
        exact = exact_energy(first)
        print(
            seed,
            verdict([first, second], exact),
            f"apart {1e3 * abs(first.e_tot - second.e_tot):.3f} mEh,",
            f"from FCI {1e3 * (first.e_tot - exact):.2f} mEh,",
            f"{first.jk_builds + second.jk_builds} evaluations:",
            label(case(seed, with_ions)[0]),
            flush=True,
        )
