"""Breaking N2 with the cumulant functional and AC0, beside FCI (pip install matplotlib)."""

import numpy as np
from matplotlib import pyplot
from pyscf import diva, fci, gto

distances = [1.1, 1.5, 2.0, 2.5]
# A minimal basis keeps FCI quick.
molecules = [gto.M(atom=f"N 0 0 0; N 0 0 {r}", basis="sto-3g", verbose=0) for r in distances]
exact = [fci.FCI(mol.RHF().run()).run(max_cycle=500).e_tot for mol in molecules]

mf = molecules[0].RHF()
methods = {"cumulant": diva.DIVA(mf, "cumulant"), "AC0": diva.AC0(mf)}
# Along a curve the points help each other, so one search at each will do.
methods["cumulant"].searches = 1
methods["AC0"].reference.searches = 1

figure, ax = pyplot.subplots(layout="constrained")
print("error / mEh at", *(f"{r:3} Å" for r in distances))
for name, calc in methods.items():
    curve = diva.scan(calc, molecules)
    diva.plot.curve(curve, distances, ax, label=name)
    print(f"{name:14}", *(f"{error:5.1f}" for error in 1000 * np.subtract(curve.e_tot, exact)))
ax.plot(distances, exact, "k+", markersize=10, label="FCI (exact)")
ax.set_xlabel("N–N distance / Å")
ax.legend()
figure.savefig("n2.png")
