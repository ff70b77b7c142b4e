"""CASCI and CASSCF from the natural orbitals. They come by descending occupation."""

from pyscf import diva, gto, mcscf

mf = gto.M(atom="N 0 0 0; N 0 0 1.6", basis="6-31g").RHF().run()
calc = diva.DIVA(mf).run()
print("occupations of the active orbitals:", calc.natural_occupations[4:10].round(3))
mcscf.CASCI(mf, 6, 6).kernel(calc.natural_orbitals)
mcscf.CASSCF(mf, 6, 6).kernel(calc.natural_orbitals)

# An open shell has natural orbitals for each spin. CASSCF wants those of their sum.
radical = gto.M(atom="Be 0 0 0; H 0 0 1.34", basis="sto-3g", spin=1).ROHF().run()
_, orbitals = mcscf.addons.make_natural_orbitals(diva.DIVA(radical).run())
mcscf.CASCI(radical, 5, 3).kernel(orbitals)
