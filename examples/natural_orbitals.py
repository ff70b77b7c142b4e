"""Frozen natural orbitals: leave out the weak orbitals that MP2 finds nearly empty."""

from pyscf import diva, gto, mp

mol = gto.M(atom="O 0 0 0; H 0 0.7572 0.5865; H 0 -0.7572 0.5865", basis="cc-pvtz", verbose=0)
mf = mol.RHF().run()

mp2 = mp.MP2(mf).set_frozen().run()
frozen, orbitals = mp2.make_fno(thresh=1e-4)
calc = diva.DIVA(mf, "cumulant", frozen=frozen, mo_coeff=orbitals).run()

# MP2 knows what the orbitals that were left out would have gained.
dropped = mp2.e_corr - mp.MP2(mf, frozen=frozen, mo_coeff=orbitals).run().e_corr
print(f"{mol.nao - len(frozen)} of {mol.nao} orbitals are active")
print(f"E = {calc.e_tot:.4f}, and {calc.e_tot + dropped:.4f} with the others")
