"""Wrote the files of this folder, with the package at commit 7591491. Never run it again."""

import json
import pickle
from functools import partial
from pathlib import Path

import numpy as np
from pyscf import ao2mo, diva, gto

HERE = Path(__file__).parent
LIH = "Li 0 0 0; H 0 0 1.6"
RESULTS = "e_tot e_corr converged cycles gap mo_occ site_occ minima".split()
SITE_OCC = [1.2, 0.9, 1.1, 0.8]


def molecule(spin=0):
    return gto.M(atom=LIH, basis="sto-3g", spin=spin, verbose=0).HF().set(chkfile=None)


def lattice():
    h = diva.lattice.chain(4) + np.diag([0, 0.3, 0.1, 0.5])
    return diva.lattice.hubbard(h, 2.0, 4).set(verbose=0, chkfile=None)


SYSTEMS = {
    "closed": (molecule, {}),
    "open": (partial(molecule, spin=2), {}),
    "frozen": (molecule, {"frozen": 1}),
    "lattice": (lattice, {}),
}
CASES = {
    f"{functional}_{name}": (make, {"functional": functional, **options})
    for functional in ("cumulant", "odc12")
    for name, (make, options) in SYSTEMS.items()
}


def energy_of_rdms(calc):
    mf, dm2 = calc._scf, calc.make_rdm2()
    hcore = mf.get_hcore()
    eri = ao2mo.restore(1, mf.mol.intor("int2e") if mf.mol.nbas else mf._eri, len(hcore))

    def repulsion(block, a, b):
        return np.einsum("ijkl,ip,jq,kr,ls,pqrs", eri, a, a, b, b, block, optimize=True)

    energy = mf.energy_nuc() + (hcore * calc.make_rdm1()).sum()
    if not isinstance(dm2, tuple):
        return energy + repulsion(dm2, calc.mo_coeff, calc.mo_coeff) / 2
    (aa, ab, bb), (a, b) = dm2, calc.mo_coeff
    return energy + repulsion(aa, a, a) / 2 + repulsion(ab, a, b) + repulsion(bb, b, b) / 2


def answers(calc):
    """The results, and what a finished calculation works out from them."""
    found = {key: getattr(calc, key) for key in RESULTS}
    found |= {"rdm1": calc.make_rdm1(), "ekt": np.hstack(calc.ekt().energies)}
    found |= {"e_xc": calc.analyze().e_xc, "triples": calc.triples()}
    found["energy_of_rdms"] = energy_of_rdms(calc)
    return {key: np.asarray(value).tolist() for key, value in found.items()}


if __name__ == "__main__":
    expected, calculations, fresh = {}, {}, {}
    for name, (make, options) in CASES.items():
        calc = diva.DIVA(make()).set(chkfile=None, **options)
        fresh[name] = pickle.dumps(calc, protocol=4)
        calc.run()
        calc.run(calc.make_rdm1(), chkfile=str(HERE / f"{name}.chk"))  # few writes: a small file
        calculations[name] = pickle.dumps(calc.set(chkfile=None), protocol=4)
        expected[name] = answers(calc)
    calc = diva.DIVA(molecule(), "cumulant").set(chkfile=None)
    curve = diva.scan(calc, [LIH, "Li 0 0 0; H 0 0 2"])
    expected["curve"] = {"e_tot": curve.e_tot.tolist(), "mo_occ": np.array(curve.mo_occ).tolist()}
    at_sites = pickle.loads(calculations["cumulant_lattice"]).at_occupations(SITE_OCC)
    expected["at_occupations"] = {
        key: np.asarray(getattr(at_sites, key)).tolist() for key in ("e_tot", "e_hxc", "v_hxc")
    }
    stored = {
        "calculations": calculations,
        "fresh": fresh,
        "curve": curve,
        "at_occupations": at_sites,
    }
    (HERE / "expected.json").write_text(json.dumps(expected) + "\n")
    (HERE / "objects.pickle").write_bytes(pickle.dumps(stored, protocol=4))
