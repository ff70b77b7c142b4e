"""Forces, a dissociation curve, and a geometry optimisation (pip install geometric)."""

import numpy as np
from pyscf import diva, gto
from pyscf.geomopt.geometric_solver import optimize

calc = diva.DIVA(gto.M(atom="H 0 0 0; H 0 0 1.0", basis="6-31g", verbose=0).RHF(), "cumulant").run()
print("gradient in Eh/bohr:\n", calc.nuc_grad_method().kernel().round(6))

scanner = calc.as_scanner()
for distance in (1.2, 1.4, 1.6, 1.8):
    energy = scanner(f"H 0 0 0; H 0 0 {distance}")
    print(f"{distance} Å: {energy:.8f} Eh")

first, second = optimize(calc).atom_coords(unit="Angstrom")
print(f"bond length: {np.linalg.norm(first - second):.4f} Å")
