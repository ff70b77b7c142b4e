"""An open shell has one density matrix, and one potential, for each spin."""

from pyscf import diva, gto

mol = gto.M(atom="O 0 0 0; H 0 0 0.97", basis="cc-pvdz", spin=1)
calc = diva.DIVA(mol.ROHF()).run()
print("chemical potentials, up and down:", calc.mu)
print("shape of v_hxc:", calc.v_hxc.shape)
calc.analyze()
