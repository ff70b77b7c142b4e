"""Frozen core, ionisation energies, a solvent and frequencies (pip install matplotlib)."""

from pyscf import diva, gto
from pyscf.data.nist import HARTREE2EV
from pyscf.hessian import thermo

water = gto.M(
    atom="O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", basis="6-31g", verbose=0
)
valence = diva.DIVA(water.RHF(), "cumulant").set_frozen().run()
print(f"With {valence.frozen} frozen orbital: {valence.e_tot:.4f} Eh")

lines = valence.ekt()
print("main lines in eV:", (lines.energies[lines.strengths > 0.45] * HARTREE2EV).round(1))
ax = diva.plot.spectrum(lines)
ax.set_xlim(0, 40)
ax.figure.savefig("spectrum.png")

solvation = diva.DIVA(water.RHF().PCM(), "cumulant").set_frozen().kernel() - valence.e_tot
print(f"solvation energy: {solvation:.4f} Eh")

h2 = diva.DIVA(
    gto.M(atom="H 0 0 0; H 0 0 0.7462", basis="6-31g", verbose=0).RHF(), "cumulant"
).run()
frequency = thermo.harmonic_analysis(h2.mol, h2.Hessian().kernel())["freq_wavenumber"][0]
print(f"H2 vibrates at {frequency:.0f} / cm")
