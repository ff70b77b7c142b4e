"""The ansatz on the single and double excitations of Hartree–Fock, and its converse."""

from itertools import combinations

import numpy as np
from pyscf import diva, gto

mf = gto.M(atom="Li 0 0 0; H 0 0 1.595", basis="sto-3g", verbose=0).RHF().run()
calc = diva.DIVA(mf).run()

# With two orbitals filled, every other choice of two is a single or a double excitation.
orbitals = mf.mo_coeff
choices = list(combinations(range(orbitals.shape[1]), 2))
best = calc.interpolate([2 * orbitals[:, pair] @ orbitals[:, pair].T for pair in choices])
print(f"Hartree–Fock {mf.e_tot:.6f}, interpolated {best.e_tot:.6f}, minimum {calc.e_tot:.6f}")
for pair, weight in zip(choices, best.weights, strict=True):
    if weight > 1e-3:
        print(f"  orbitals {pair}: weight {weight:.4f}")

# Determinants of the natural orbitals reach the minimum itself.
weights, determinants = diva.decompose(calc.make_rdm1(ao_repr=False) / 2)
print(f"the minimum is a mixture of {len(determinants)} determinants:", np.round(weights, 4))

multi = diva.DIVA(mf, algorithm="multi").run(trial="model")
print(f"multi-parameter DIVA ends on {len(multi.trial_matrices)} trial matrices:", multi.weights)
