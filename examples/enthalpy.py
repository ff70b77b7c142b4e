"""The enthalpy of N2 + 3 H2 → 2 NH3 at 298 K, beside the measured one. It needs geomeTRIC."""

from pyscf import diva, gto
from pyscf.geomopt.geometric_solver import optimize
from pyscf.hessian import thermo

KCAL = 627.5095
NH3 = "N 0 0 0.12; H 0 0.94 -0.27; H 0.814 -0.47 -0.27; H -0.814 -0.47 -0.27"
REACTION = {"N 0 0 0; N 0 0 1.1": -1, "H 0 0 0; H 0 0 0.74": -3, NH3: 2}


def cumulant(mol):
    return diva.DIVA(mol.RHF(), "cumulant").set_frozen()


def enthalpy(atoms):
    """The geometry and the frequencies are in cc-pVDZ, and the estimate starts from cc-pVTZ."""
    mol = optimize(cumulant(gto.M(atom=atoms, basis="cc-pvdz", verbose=0)))
    calc = cumulant(mol).run()
    frequencies = thermo.harmonic_analysis(mol, calc.Hessian().kernel())["freq_au"]
    motion = thermo.thermo(calc, frequencies, 298.15)["H_tot"][0] - calc.e_tot
    return cumulant(mol.copy().build(basis="cc-pvtz")).best_estimate().e_tot + motion


total = KCAL * sum(count * enthalpy(atoms) for atoms, count in REACTION.items())
# Twice ammonia's enthalpy of formation, −45.94 kJ/mol (CODATA, 1989).
print(f"ΔH(298 K) = {total:.1f} kcal/mol, and measured −22.0")
