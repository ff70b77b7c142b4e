"""Results under the key "diva" of a PySCF chkfile. docs/restart.md gives the format."""

from __future__ import annotations

import json
import os
import warnings
import zlib
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np
from pyscf import gto, lib

from pyscf_diva import functionals
from pyscf_diva.density import Array
from pyscf_diva.functionals import AnyFunctional
from pyscf_diva.hamiltonian import Hamiltonian, read
from pyscf_diva.hamiltonian.mean_field import (
    MeanField,
    fingerprint,
    has_k_points,
    is_periodic,
    real_symmetric,
)
from pyscf_diva.hamiltonian.supercell import supercell_of
from pyscf_diva.records import Cycle
from pyscf_diva.results import storage
from pyscf_diva.results.kinds import restored, solution_for
from pyscf_diva.results.per_cell import CellResults, of_supercell
from pyscf_diva.results.results import SHOWN, FrozenOrbitals, Results, StoredPart, with_sites
from pyscf_diva.solvers.pks import Ensemble

# The newest format. Results are written in the oldest one that holds their kind.
FORMAT_VERSION = 5
_KEY = "diva"
# The Löwdin orbitals come from the mean field.
_STORED = tuple(name for name in SHOWN if name != "oao_coeff")
# These are datasets of their own. The other results share one JSON string, which is
# several times quicker to write.
_DATASETS = ("e_tot", "mo_coeff", "mo_occ", "trial_matrices")


def _checksum(data: dict[str, Any]) -> int:
    checksum = 0
    for key in sorted(data):
        checksum = zlib.crc32(np.ascontiguousarray(data[key]).tobytes(), checksum)
    return checksum


def _plain(value: Any) -> Any:
    return vars(value) if isinstance(value, Cycle) else value.tolist()


def _encode(results: Results, system: list[float]) -> dict[str, Any]:
    shown = {name: getattr(results, name) for name in _STORED}
    data = {name: shown[name] for name in _DATASETS if shown[name] is not None}
    details = {name: value for name, value in shown.items() if name not in _DATASETS}
    details |= {
        "system": system,
        "onsite": results.onsite,
        "functional": repr(results.functional),
        "algorithm": results.algorithm,
        "recipe": functionals.recipe(results.functional),
        "frozen": [results.frozen.option, results.frozen.full, results.frozen.empty],
    }
    own = results.own_part()
    data |= own.datasets
    details |= own.details
    if inversion := results.pks_inversion:
        details["pks"] = {"guess": inversion.guess, "scale": inversion.scale}
    if ensemble := results.pks_ensemble:
        data["pks_orbitals"] = ensemble.orbitals
        details["pks"] |= {
            "potential": ensemble.potential,
            "levels": ensemble.levels,
            "occupations": ensemble.occupations,
            "converged": ensemble.converged,
        }
    data["details"] = json.dumps(details, default=_plain).encode()
    return {**data, "format_version": results.format_version, "checksum": _checksum(data)}


class Writer:
    """Saves the results of one run. A write that fails gives a warning, and the run goes on."""

    def __init__(self, path: str | os.PathLike[str], system: list[float], mol: gto.Mole) -> None:
        self._path = os.path.realpath(path)
        self._system = system
        self._mol = mol
        self._failing = False
        storage.refuse_unusable(self._path)

    def _store(self, data: dict[str, Any], file: h5py.File) -> None:
        if "scf" not in file and self._mol.natm:
            storage.put(file, "mol", self._mol.dumps().encode())
        if not isinstance(file.get(_KEY), h5py.Group):
            file.pop(_KEY, None)
        group = file.require_group(_KEY)
        for name in group.keys() - data.keys():
            del group[name]
        for name, value in data.items():
            storage.put(group, name, value)

    def write(self, results: Results) -> None:
        try:
            storage.update(self._path, partial(self._store, _encode(results, self._system)))
            self._failing = False
        except OSError as error:
            if not self._failing:
                warnings.warn(
                    f"The chkfile {self._path} could not be written, and keeps its earlier "
                    f"content: {error}. The run goes on, and tries again at its next step.",
                    stacklevel=2,
                )
            self._failing = True


def _read(path: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The datasets, and the details in the present format."""
    if not os.path.exists(path):
        raise FileNotFoundError(f"There is no chkfile {path}.")
    damaged = f"The chkfile {path} is damaged, or is no chkfile. Delete it, and run again."
    try:
        data = lib.chkfile.load(path, _KEY)
        version = int(data.pop("format_version")) if data is not None else None
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        storage.refuse_unreachable(path, error)
        raise ValueError(damaged) from error
    if version is None:
        raise ValueError(f'{path} holds no "diva" results. Run DIVA with this chkfile first.')
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The chkfile {path} has the format version {version}, which is newer than "
            f"this release's {FORMAT_VERSION}. Upgrade pyscf-diva."
        )
    if not np.array_equal(data.pop("checksum", None), _checksum(data)):
        raise ValueError(damaged)
    details = json.loads(data.pop("details"))
    if version < 1 or (version == 1) != ("alpha" in details):
        raise ValueError(damaged)
    if version == 1:
        _from_format_1(details, float(data["e_tot"]))
    return data, details


def _cycle(fields: dict[str, Any]) -> Cycle:
    for key in ("site_occ", "v_hxc"):
        fields[key] = _array(fields[key])
    return Cycle(**{**fields, "inner": tuple(map(_cycle, fields["inner"]))})


def _array(values: Any) -> Any:
    return np.array(values) if isinstance(values, list) else values


def _from_format_1(details: dict[str, Any], e_tot: float) -> None:
    """Add what format 2 has. Format 1 knew one search, and two built-in functionals."""
    alpha = details.pop("alpha")
    recipe = None
    if alpha is not None:
        recipe = ["Power", [alpha]]
    elif details["functional"] == "TowsPastor":
        recipe = ["TowsPastor", []]
    details |= {"recipe": recipe, "frozen": [None, 0, 0], "minima": [e_tot], "pairs": None}


def _decode(data: dict[str, Any], details: dict[str, Any], own: AnyFunctional) -> Results:
    """All but what needs the Hamiltonian. ``own`` is the functional of the calculation."""
    shown = {name: _array(details[name]) for name in _STORED if name not in (*_DATASETS, "pairs")}
    is_own = details["functional"] == repr(own)
    fields: dict[str, Any] = shown | {
        "e_tot": float(data["e_tot"]),
        "mo_coeff": data["mo_coeff"],
        "mo_occ": data["mo_occ"],
        "trial_matrices": data.get("trial_matrices"),
        "history": [_cycle(cycle) for cycle in details["history"]],
        "pairs": details["pairs"],
        "functional": own if is_own else functionals.from_recipe(details["recipe"]),
        "algorithm": details["algorithm"],
        "frozen": FrozenOrbitals(*details["frozen"]),
        "onsite": _array(details["onsite"]),
        "fingerprint": details["system"],
    }
    return restored(fields, StoredPart(data, details))


def _with_pks(
    results: Results, hamiltonian: Hamiltonian, pks: dict[str, Any], orbitals: Array | None
) -> Results:
    """With the pKS system, or if it has no ``orbitals`` yet, with what is needed to build it."""
    site_occ = of_supercell(results).site_occ
    assert site_occ is not None
    guess = np.array(pks["guess"])
    sites = np.reshape(site_occ, guess.shape) * len(guess) / 2
    inversion = with_sites(results, hamiltonian, sites, guess).pks_inversion
    ensemble = None
    if orbitals is not None:
        ensemble = Ensemble(
            potential=np.array(pks["potential"]),
            levels=np.array(pks["levels"]),
            orbitals=orbitals,
            occupations=np.array(pks["occupations"]),
            converged=pks["converged"],
        )
    mesh = hamiltonian.integrals.mesh
    oao_coeff: Any = hamiltonian.oao_coeff if mesh is None else mesh.to_k(hamiltonian.oao_coeff)
    return replace(results, oao_coeff=oao_coeff, pks_inversion=inversion, pks_ensemble=ensemble)


def load(path: str, mf: MeanField, own: AnyFunctional) -> Results:
    """The results in a file, which must belong to the system of ``mf``. It need not have run."""
    data, details = _read(path)
    foreign = ValueError(
        f"The chkfile {path} belongs to another molecule or lattice: the atoms, geometry, "
        "basis, electrons, k-points or integrals differ. Use the mean field it was written for."
    )
    with_k_points = has_k_points(mf)
    if is_periodic(mf):
        mf = supercell_of(mf)
    hcore = real_symmetric(mf.get_hcore(), "mf.get_hcore()")
    system = fingerprint(hcore, mf.get_ovlp(), mf)
    stored = details["system"]
    if len(stored) != len(system) or not np.allclose(stored, system, rtol=1e-9, atol=1e-8):
        raise foreign
    results = _decode(data, details, own)
    if with_k_points != np.iscomplexobj(results.mo_coeff):
        raise foreign
    hamiltonian = read(
        mf, mo_coeff=mf.orthonormal_functions() if with_k_points else results.mo_coeff
    )
    if with_k_points:
        results = CellResults(**vars(results), mesh=mf.mesh, basis=hamiltonian.basis)
    if not solution_for(of_supercell(results), hamiltonian).is_consistent():
        raise foreign
    if "pks" not in details:
        return results
    return _with_pks(results, hamiltonian, details["pks"], data.get("pks_orbitals"))
