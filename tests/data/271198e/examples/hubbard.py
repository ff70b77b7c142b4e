"""Hubbard models: both ways in, FCI for a small one, and the Bethe ansatz for a ring."""

import numpy as np
from pyscf import ao2mo, diva, fci, gto, scf

lattice = diva.lattice
sites, U = 8, 4.0
h = lattice.chain(sites)

# The first way: a "molecule" of your own, as in PySCF's examples.
mol = gto.M(verbose=0)
mol.nelectron, mol.incore_anyway = sites, True
eri = np.zeros((sites,) * 4)
np.fill_diagonal(eri, U)
own = scf.RHF(mol)
own.get_hcore = lambda *args: h
own.get_ovlp = lambda *args: np.eye(sites)
own._eri = ao2mo.restore(8, eri, sites)

# The second way stores no integrals, so it also takes thousands of sites.
built = lattice.hubbard(h, U, nelec=sites).set(verbose=0)

for mf in (own, built):
    calc = diva.DIVA(mf, functional="tows-pastor").run()
    print(f"Töws–Pastor {calc.e_tot:.6f}, double occupations {calc.double_occupation.round(4)}")
print(f"FCI         {fci.FCI(built).kernel()[0]:.6f}\n")

print("Töws–Pastor on a ring of 202 sites:  energy per site, then V_xc")
print(f"U  nelec {'Bethe':>9}{'scaling':>9}{'minimum':>9} {'Bethe':>9}{'scaling':>9}{'minimum':>9}")
for U, nelec in ((4, 202), (4, 150), (8, 102), (8, 198)):
    ring = lattice.hubbard(lattice.chain(202, periodic=True), U, nelec).set(verbose=0)
    runs = [diva.DIVA(ring, "tows-pastor", name).run() for name in ("scaling", "soft")]
    energies = [lattice.bethe_energy(nelec / 202, U)] + [run.e_tot / 202 for run in runs]
    potentials = [lattice.bethe_v_xc(nelec / 202, U)] + [run.v_xc[0] for run in runs]
    print(
        ("{}  {:5} " + "{:9.4f}" * 3 + " " + "{:9.2f}" * 3).format(U, nelec, *energies, *potentials)
    )
