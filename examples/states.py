"""Both low states of NH2, each at its own geometry (pip install geometric)."""

from pyscf import diva, gto
from pyscf.data.nist import HARTREE2EV
from pyscf.geomopt.geometric_solver import optimize

STATES = {
    "2B1": ("N 0 0 0; H 0 0.80 0.65; H 0 -0.80 0.65", {"A1": (3, 3), "B1": (1, 0), "B2": (1, 1)}),
    "2A1": ("N 0 0 0; H 0 0.95 0.31; H 0 -0.95 0.31", {"A1": (3, 2), "B1": (1, 1), "B2": (1, 1)}),
}

energies = []
for name, (atom, irreps) in STATES.items():
    mol = gto.M(atom=atom, basis="cc-pvdz", spin=1, symmetry="C2v", verbose=0)
    calc = diva.DIVA(mol.UHF().set(irrep_nelec=irreps), "cumulant").set_frozen()
    calc.reset(optimize(calc)).run()
    energies.append(calc.e_tot + calc.triples())
    print(f"{name}: E = {energies[-1]:.4f}, <S^2> = {calc.spin_square()[0]:.3f}")
print(f"The second lies {(energies[1] - energies[0]) * HARTREE2EV:.2f} eV up.")
