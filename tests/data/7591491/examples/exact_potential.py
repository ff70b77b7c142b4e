"""DIVA's V_xc beside the exact one, on a chain in a trap (pip install matplotlib)."""

import numpy as np
from matplotlib import pyplot
from pyscf import diva, fci

sites, U, nelec = 8, 4.0, 6
h = diva.lattice.chain(sites) + np.diag(0.15 * (np.arange(sites) - 3) ** 2)
mf = diva.lattice.hubbard(h, U, nelec).run(verbose=0)

solver = fci.FCI(mf)
dm = mf.mo_coeff @ solver.make_rdm1(solver.kernel()[1], sites, nelec) @ mf.mo_coeff.T
exact = diva.invert(mf, dm)


def shape(result):
    """V_xc, less the constant that only the chemical potential fixes."""
    v_xc = result.v_hxc - U * result.site_occ / 2
    return v_xc - np.average(v_xc, weights=exact.site_occ)


figure, ax = pyplot.subplots(layout="constrained")
ax.plot(shape(exact), "ko-", label="exact")
for name in ("muller", "tows-pastor", "pnof7", "cumulant"):
    v_xc = shape(diva.DIVA(mf, name).run())
    ax.plot(v_xc, "o--", label=name)
    error = np.sqrt(np.average((v_xc - shape(exact)) ** 2, weights=exact.site_occ))
    print(f"{name:12} misses the exact V_xc by {error:.2f}")
ax.set(xlabel="site", ylabel=r"$V_\mathrm{xc}$ / t")
ax.legend()
figure.savefig("chain_potential.png")
