"""Wrote the files of this folder, with the package at commit 271198e. Never run it again."""

import json
import pickle
from pathlib import Path

import numpy as np
from pyscf import diva, gto

HERE = Path(__file__).parent
WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
RESULTS = (
    "e_tot e_corr converged stop_reason cycles gap e_lower_bound mu mo_coeff mo_occ mo_energy "
    "site_occ v_hxc v_xc double_occupation weights trial_matrices jk_builds"
).split()  # fmt: skip


def molecule(atom, basis, **keywords):
    return gto.M(atom=atom, basis=basis, verbose=0, **keywords).HF().set(chkfile=None)


def lattice(sites, periodic, nelec):
    h = diva.lattice.chain(sites, periodic)
    return diva.lattice.hubbard(h, 4.0, nelec).set(verbose=0, chkfile=None)


CASES = {
    "closed": (lambda: molecule(WATER, "sto-3g"), {}),
    "open": (lambda: molecule("O 0 0 0; H 0 0 0.97", "sto-3g", spin=1), {}),
    "power": (lambda: molecule(WATER, "sto-3g"), {"functional": diva.Power(0.6)}),
    "multi": (lambda: molecule("H 0 0 0; H 0 0 1", "6-31g"), {"algorithm": "multi"}),
    "scaling": (lambda: lattice(10, True, 6), {"functional": "tp", "algorithm": "scaling"}),
    "tows_pastor": (lambda: lattice(6, False, 6), {"functional": "tp"}),
}

if __name__ == "__main__":
    expected = {}
    for name, (make, options) in CASES.items():
        calc = diva.DIVA(make()).run(chkfile=str(HERE / f"{name}.chk"), **options)
        expected[name] = {key: np.asarray(getattr(calc, key)).tolist() for key in RESULTS}
    (HERE / "expected.json").write_text(json.dumps(expected) + "\n")
    calc = diva.DIVA(molecule("H 0 0 0; H 0 0 1", "6-31g")).run()
    stored = {
        "history": calc.history,
        "pks": calc.pks,
        "analysis": calc.analyze(),
        "site_functional": calc.at_occupations(calc.site_occ),
        "interpolation": calc.interpolate([calc.make_rdm1()]),
        "power": diva.Power(0.6),
        "lattice": lattice(6, False, 6).run(),
        "open_lattice": lattice(5, False, 3).run(),
        "fresh_lattice": lattice(6, False, 6),
        "calculation": diva.DIVA(lattice(6, False, 6), "tp").run(),
    }
    (HERE / "objects.pickle").write_bytes(pickle.dumps(stored, protocol=4))
