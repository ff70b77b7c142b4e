"""Water in seconds: its energy, its spectrum and its potential, and then the paper's method."""

from pyscf import diva, gto

mol = gto.M(atom="O 0 0 0; H 0 0.7572 0.5865; H 0 -0.7572 0.5865", basis="cc-pvdz", symmetry=True)
mf = mol.set(verbose=0).RHF().run()
calc = diva.DIVA(mf, "cumulant").set_frozen().run()

print(f"Hartree-Fock   {mf.e_tot:.4f} Eh, in cc-pVDZ")
print(f"cumulant       {calc.e_tot:.4f}")
print(f"best estimate  {calc.best_estimate().e_tot:.4f}, for a complete basis and all electrons")
print("occupations   ", calc.natural_occupations[:8].round(3))

print("\nExcited singlets")
calc.Excitations().run(nstates=3).analyze(verbose=3)

system = calc.kohn_sham()
print("\nKohn-Sham levels in Eh  ", system.mo_energy[:6].round(3))
print("v_xc at x = 1, 2, 4 bohr", system.v_xc([[x, 0, 0] for x in (1, 2, 4)]).round(3))

muller = diva.DIVA(mf).run()
print(f"\nThe paper's method: Müller's minimum is {muller.e_tot:.4f}, proven to {muller.gap:.0e}")
