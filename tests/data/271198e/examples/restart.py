"""Stop a run early, and go on from its chkfile."""

from pyscf import diva, gto

mf = gto.M(atom="Li 0 0 0; H 0 0 1.595", basis="cc-pvdz").RHF().run(chkfile="lih.chk")
diva.DIVA(mf).run(max_cycle=4)

calc = diva.DIVA(mf).update_from_chk("lih.chk")
print(f"saved: {calc.e_tot:.8f} ({calc.stop_reason})")
calc.kernel(calc.make_rdm1())
print(f"final: {calc.e_tot:.8f} ({calc.stop_reason})")
