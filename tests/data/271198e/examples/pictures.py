"""Occupations, potential and convergence of a trapped lattice (pip install matplotlib)."""

import numpy as np
from matplotlib import pyplot
from pyscf import diva

h = diva.lattice.chain(20) + np.diag(0.03 * (np.arange(20) - 9.5) ** 2)
calc = diva.DIVA(diva.lattice.hubbard(h, U=4.0, nelec=14), "tows-pastor").run()

figure, axes = pyplot.subplots(1, 3, figsize=(11, 3), layout="constrained")
diva.plot.occupations(calc, axes[0])
diva.plot.potential(calc, axes[1])
diva.plot.convergence(calc, axes[2])
figure.savefig("trap.png")
