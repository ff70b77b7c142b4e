"""The exchange coupling of a diradical, H–He–H: run its triplet, and flip one spin."""

from pyscf import diva, gto
from pyscf.data.nist import HARTREE2WAVENUMBER

for distance in (1.25, 1.625, 2.0):
    atoms = f"H 0 0 {-distance}; He 0 0 0; H 0 0 {distance}"
    triplet = gto.M(atom=atoms, basis="6-311g**", spin=2, verbose=0).ROHF()
    flips = diva.DIVA(triplet, "cumulant").run().Excitations("flip").run(nstates=2)
    # One flip is the triplet itself, at 0. The other is the singlet, which lies at 2J if
    # H = −2J S₁·S₂.
    singlet = max(flips.e, key=abs) * HARTREE2WAVENUMBER
    print(f"{distance:5} Å: 2J = {singlet:.0f} /cm")
