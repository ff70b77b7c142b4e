"""The saddle point of H + H2, with its frequencies and its barrier (pip install geometric)."""

from pyscf import diva, gto
from pyscf.geomopt.geometric_solver import optimize
from pyscf.hessian import thermo


def cumulant(mol):
    return diva.DIVA(mol.HF(), "cumulant")


guess = gto.M(atom="H 0 0 0; H 0 0 0.9; H 0 0 1.9", basis="cc-pvdz", spin=1, verbose=0)
saddle = optimize(cumulant(guess), transition=True, convergence_set="GAU_TIGHT")
print("bond lengths in bohr:", gto.inter_distance(saddle)[1, ::2].round(2))

calc = cumulant(saddle).run()
modes = thermo.harmonic_analysis(saddle, calc.Hessian().kernel(), imaginary_freq=False)
print("frequencies in 1/cm, the imaginary one negative:", modes["freq_wavenumber"].round(-1))

h2 = optimize(cumulant(gto.M(atom="H 0 0 0; H 0 0 0.76", basis="cc-pvdz", verbose=0)))
atom = gto.M(atom="H", basis="cc-pvdz", spin=1, verbose=0)
barrier = calc.e_tot - cumulant(h2).kernel() - cumulant(atom).kernel()
print(f"barrier: {627.5095 * barrier:.1f} kcal/mol")
