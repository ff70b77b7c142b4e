"""E_Hxc and V_Hxc as functions of the site occupations, for the Hubbard dimer."""

from pyscf import diva

dimer = diva.lattice.hubbard(diva.lattice.chain(2), U=4.0, nelec=2).set(verbose=0)
calc = diva.DIVA(dimer, functional="tows-pastor")
print("  n_1     E_Hxc   V_Hxc(1) - V_Hxc(2)")
for n in (1.0, 1.2, 1.4, 1.6, 1.8):
    found = calc.at_occupations([n, 2 - n])
    print(f"{n:5.1f} {found.e_hxc:9.5f} {found.v_hxc[0] - found.v_hxc[1]:9.5f}")
