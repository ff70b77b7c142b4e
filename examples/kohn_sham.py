"""The peak and the step that grow in v_xc as LiH breaks, beside FCI's potential and PBE's."""

import numpy as np
from matplotlib import pyplot
from pyscf import dft, diva, fci, gto


def v_pbe(mol, points):
    """∂e/∂ρ − div ∂e/∂∇ρ, with the divergence from central differences."""
    dm = mol.RKS(xc="pbe").run().make_rdm1()

    def derivatives(points):
        density = dft.numint.eval_rho(mol, dft.numint.eval_ao(mol, points, 1), dm, xctype="GGA")
        return dft.numint.NumInt().eval_xc_eff("pbe", density, deriv=1)[1]

    steps = 1e-4 * np.eye(3)
    slopes = [(derivatives(points + x) - derivatives(points - x))[1:] / 2e-4 for x in steps]
    return derivatives(points)[0] - np.trace(slopes)


figure, panels = pyplot.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
for ax, distance in zip(panels, (3, 7), strict=True):
    mol = gto.M(atom=f"Li 0 0 0; H 0 0 {distance}", unit="bohr", basis="cc-pvdz", verbose=0)
    mf = mol.RHF().run()
    ours = diva.DIVA(mf, "cumulant").run(searches=1).kohn_sham()
    solver = fci.FCI(mf).run()
    exact = diva.kohn_sham(mf, mf.mo_coeff, *solver.make_rdm12(solver.ci, mol.nao, mol.nelec))
    print(f"{distance} bohr: E_xc = {ours.e_xc:.2f}, and with FCI {exact.e_xc:.2f}")

    diva.plot.potential(exact, ax, label="FCI", color="black", linewidth=3)
    diva.plot.potential(ours, ax, label="cumulant", color="C3")
    z = ax.lines[0].get_xdata()
    ax.plot(z, v_pbe(mol, np.outer(z, [0, 0, 1])), "--", label="PBE")
    ax.set(title=f"Li at 0, and H at {distance}", ylim=(-1.2, 0.3))
panels[0].legend()
figure.savefig("kohn_sham.png")
