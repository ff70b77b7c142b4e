"""The half-filled square lattice turns into a magnet as U grows (pip install matplotlib)."""

import numpy as np
from matplotlib import pyplot
from pyscf import diva

length = 4
sites = length**2
h = diva.lattice.square(length, length, periodic=True)
signs = (-1) ** np.indices((length, length)).sum(axis=0).ravel()
repulsions = [1, 2, 3, 4, 6, 8, 12]

rows = []
print(" U  energy per site  double occupation  staggered moment  S(π, π)")
for U in repulsions:
    # Unrestricted, it starts from a Néel state. That is the lowest, so one search will do.
    model = diva.lattice.hubbard(h, U, sites).to_uhf().set(verbose=0)
    calc = diva.DIVA(model, "cumulant").run(searches=1)
    up, down = calc.site_occ
    moment = abs(signs @ (up - down)) / (2 * sites)
    structure_factor = signs @ calc.correlations().spin @ signs / sites
    rows.append((calc.e_tot / sites, calc.double_occupation.mean(), moment, structure_factor))
    print("{:2} {:16.4f} {:18.4f} {:17.4f} {:8.3f}".format(U, *rows[-1]))

figure, axes = pyplot.subplots(1, 4, figsize=(12, 3), layout="constrained")
labels = "energy per site / t", "double occupation", "staggered moment", "S(π, π)"
for ax, values, label in zip(axes, np.transpose(rows), labels, strict=True):
    ax.plot(repulsions, values, "o-")
    ax.set(xlabel="U / t", ylabel=label)
figure.savefig("magnet.png")
