"""Results under the key "diva" of a PySCF chkfile. docs/restart.md gives the format."""

from __future__ import annotations

import json
import os
import warnings
import zlib
from functools import partial
from typing import Any

import h5py
import numpy as np
from pyscf import lib

from pyscf_diva import functionals
from pyscf_diva.functionals import Functional
from pyscf_diva.hamiltonian import read
from pyscf_diva.hamiltonian.mean_field import MeanField, fingerprint, real_symmetric
from pyscf_diva.records import Cycle
from pyscf_diva.results import storage
from pyscf_diva.results.orbital_terms import OrbitalTerms
from pyscf_diva.results.results import Results
from pyscf_diva.solvers.pks import Ensemble, Inversion

FORMAT_VERSION = 2
_KEY = "diva"
_STORED = (
    *("e_tot", "e_corr", "converged", "stop_reason", "cycles", "gap", "mu", "mo_coeff", "mo_occ"),
    *("mo_energy", "history", "jk_builds", "e_lower_bound", "site_occ", "double_occupation"),
    *("weights", "trial_matrices", "minima", "pairs"),
)
# These are datasets of their own. The other results share one JSON string, which is
# several times quicker to write.
_DATASETS = ("e_tot", "mo_coeff", "mo_occ", "trial_matrices")
# So are these parts of ``OrbitalTerms``.
_TERMS = ("coulomb", "exchange", "lagrangian")


def _checksum(data: dict[str, Any]) -> int:
    checksum = 0
    for key in sorted(data):
        checksum = zlib.crc32(np.ascontiguousarray(data[key]).tobytes(), checksum)
    return checksum


def _plain(value: Any) -> Any:
    return vars(value) if isinstance(value, Cycle) else value.tolist()


def _encode(results: Results, system: list[float]) -> dict[str, Any]:
    details = {key: getattr(results, key) for key in _STORED}
    data = {key: value for key in _DATASETS if (value := details.pop(key)) is not None}
    functional = results._functional
    details["history"] = results.history
    details["system"], details["onsite"] = system, results._onsite
    details["functional"], details["algorithm"] = repr(functional), results._algorithm
    details["recipe"], details["frozen"] = functionals.recipe(functional), results._frozen
    if results._terms:
        details["terms"] = dict(vars(results._terms))
        data |= {key: details["terms"].pop(key) for key in _TERMS}
    if inversion := results._inversion:
        details["pks"] = {"guess": inversion.guess, "scale": inversion.scale}
        if ensemble := results._ensemble:
            details["pks"] |= vars(ensemble)
            data["pks_orbitals"] = details["pks"].pop("orbitals")
    data["details"] = json.dumps(details, default=_plain).encode()
    return {**data, "format_version": FORMAT_VERSION, "checksum": _checksum(data)}


class Writer:
    """Saves the results of one run. A write that fails gives a warning, and the run goes on."""

    def __init__(self, path: str | os.PathLike[str], system: list[float], mol: Any) -> None:
        self._path, self._system, self._mol = os.path.realpath(path), system, mol
        self._failing = False
        storage.refuse_unusable(self._path)

    def _store(self, data: dict[str, Any], file: h5py.File) -> None:
        if _KEY in file:
            del file[_KEY]
        if "scf" not in file and self._mol.natm:
            file.pop("mol", None)
            file["mol"] = self._mol.dumps()
        file.create_group(_KEY).update(data)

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
    alpha, recipe = details.pop("alpha"), None
    if alpha is not None:
        recipe = ["Power", [alpha]]
    elif details["functional"] == "TowsPastor":
        recipe = ["TowsPastor", []]
    details |= {"recipe": recipe, "frozen": [None, 0, 0], "minima": [e_tot], "pairs": None}


def _functional(label: str, recipe: Any, own: Functional) -> Functional:
    """A user's own functional is not stored, so the plain base class stands for it."""
    if label == repr(own):
        return own
    return Functional() if recipe is None else functionals.from_recipe(recipe)


def _terms(details: dict[str, Any] | None, data: dict[str, Any]) -> OrbitalTerms | None:
    if details is None:
        return None
    arrays = {key: data.pop(key) for key in _TERMS}
    return OrbitalTerms(**arrays, **{key: _array(value) for key, value in details.items()})


def load(path: str, mf: MeanField, own: Functional) -> Results:
    """The results in a file, which must belong to the system of ``mf``. It need not have run."""
    data, details = _read(path)
    foreign = ValueError(
        f"The chkfile {path} belongs to another molecule or lattice: the atoms, geometry, "
        "basis, electrons or integrals differ. Use the mean field that it was written for."
    )
    hcore = real_symmetric(mf.get_hcore(), "mf.get_hcore()")
    stored, system = details.pop("system"), fingerprint(hcore, mf.get_ovlp(), mf)
    if len(stored) != len(system) or not np.allclose(stored, system, rtol=1e-9, atol=1e-8):
        raise foreign
    pks, orbitals = details.pop("pks", None), data.pop("pks_orbitals", None)
    results = Results(
        e_tot=float(data.pop("e_tot")),
        history=[_cycle(fields) for fields in details.pop("history")],
        _functional=_functional(details.pop("functional"), details.pop("recipe"), own),
        _terms=_terms(details.pop("terms", None), data),
        _frozen=tuple(details.pop("frozen")),
        pairs=details.pop("pairs"),
        _algorithm=details.pop("algorithm"),
        _onsite=_array(details.pop("onsite")),
        **data,
        **{key: _array(value) for key, value in details.items()},
    )
    hamiltonian = read(mf, mo_coeff=results.mo_coeff)
    if not results.belong_to(hamiltonian):
        raise foreign
    if pks is not None:
        pks = {key: _array(value) for key, value in pks.items()}
        guess, mu = pks.pop("guess"), np.atleast_1d(results.mu)
        sites = np.reshape(details["site_occ"], guess.shape) * len(guess) / 2
        results.oao_coeff = hamiltonian.oao_coeff
        results._inversion = Inversion(
            hamiltonian.hcore[: len(guess)], sites, guess, mu, pks.pop("scale")
        )
        if orbitals is not None:
            results._ensemble = Ensemble(orbitals=orbitals, **pks)
    return results
