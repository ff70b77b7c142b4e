"""H2 and water: the cumulant functional, AC0, and Müller's minimum with its proof."""

import numpy as np
from pyscf import diva, gto

np.set_printoptions(precision=5, suppress=True, linewidth=90)

for name, atom, basis in (
    ("H2", "H 0 0 0; H 0 0 1.0", "6-31g"),
    ("H2O", "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", "cc-pvdz"),
):
    mf = gto.M(atom=atom, basis=basis, verbose=0).RHF().run()
    calc = diva.DIVA(mf, "cumulant").run()
    print(f"{name}/{basis}, the cumulant functional: {calc.stop_reason}")
    print(f"cumulant energy     {calc.e_tot:.6f} Eh")
    print(f"with triples        {calc.e_tot + calc.triples():.6f} Eh")
    print(f"natural occupations\n{calc.natural_occupations}")
    print(f"AC0 energy          {diva.AC0(mf).kernel():.6f} Eh\n")

    calc = diva.DIVA(mf).run()
    print(f"{name}/{basis}, as in the paper: {calc.stop_reason}, {calc.jk_builds} J/K builds")
    print(f"Müller energy       {calc.e_tot:.9f} Eh")
    print(f"proven lower bound  {calc.e_lower_bound:.9f} Eh")
    print(f"natural occupations\n{calc.natural_occupations}")
    print(f"V_Hxc on the Löwdin orbitals\n{calc.v_hxc}\n")
