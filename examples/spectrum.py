"""The UV spectrum of formaldehyde, as a table and a picture. A real one needs aug-cc-pVDZ."""

from pyscf import diva, gto

atoms = "C 0 0 -0.603; O 0 0 0.605; H 0 0.935 -1.182; H 0 -0.935 -1.182"
mol = gto.M(atom=atoms, basis="6-31g", symmetry=True, verbose=0)
calc = diva.DIVA(mol.RHF(), "cumulant").set_frozen().run()

lines = calc.Excitations().run(nstates=4)
lines.analyze(verbose=3)
weights, orbitals = lines.get_nto(1)
print(f"One pair of orbitals, n → π*, makes up {weights[0]:.0%} of the first state.")
diva.plot.spectrum(lines).figure.savefig("spectrum.png")
