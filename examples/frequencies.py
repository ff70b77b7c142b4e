"""From a geometry optimisation to its frequencies, on one minimum (pip install geometric)."""

from pyscf import diva, gto
from pyscf.geomopt.geometric_solver import optimize
from pyscf.hessian import thermo

mol = gto.M(atom="O 0 0 0.12; H 0 0.78 -0.47; H 0 -0.78 -0.47", basis="6-31g", verbose=0)
forces = diva.DIVA(mol.RHF(), "cumulant").nuc_grad_method().as_scanner()
optimised = optimize(forces)

# With start, the run stays on the minimum that the optimiser has followed.
calc = diva.DIVA(optimised.RHF(), "cumulant").run(start=forces.base)
print(f"largest force: {abs(calc.nuc_grad_method().kernel()).max():.4f} Eh/bohr")

modes = thermo.harmonic_analysis(optimised, calc.Hessian().kernel())
print("frequencies in 1/cm:", modes["freq_wavenumber"].round(-1))
print("polarisability in a.u.:", calc.polarizability().diagonal().round(1))
