"""From natural orbitals to CASSCF and NEVPT2, with no orbital picked by hand."""

from pyscf import diva, gto, mcscf, mrpt

mf = gto.M(atom="N 0 0 0; N 0 0 2", basis="6-31g").RHF()
calc = diva.DIVA(mf, "cumulant").run(searches=1)
calc.analyze()

casscf = calc.to_casscf(threshold=0.05).run()
e_nevpt2 = casscf.e_tot + mrpt.NEVPT(casscf).kernel()
print(f"{sum(casscf.nelecas)} electrons in {casscf.ncas} orbitals")
print(f"NEVPT2 energy = {e_nevpt2:.6f}")

# Any other tool takes the natural orbitals as a mean field, by descending occupation.
mcscf.CASCI(calc.to_rhf(), 6, 6).kernel()
