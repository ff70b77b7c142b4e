"""``diva.scan``: the lowest energy at each of many geometries.

Every point gets a fresh run. Then each minimum is offered to the neighbouring points as a start,
and passed on for as long as it lowers them. Nothing in this depends on the order of the list.
"""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.lib import logger

from pyscf_diva.addons.ac0 import AC0, prepared_reference
from pyscf_diva.hamiltonian.derivatives import refuse_fixed_nuclei
from pyscf_diva.hamiltonian.geometry import Geometry, layout, molecule_at
from pyscf_diva.hamiltonian.mean_field import refuse_periodic
from pyscf_diva.method import DIVA, is_kept_by_its_start, options_of, refuse_to_move, results_of
from pyscf_diva.records import Curve
from pyscf_diva.solvers.outcome import Value, in_turn

# A neighbour's minimum must be lower by this many Eh to replace a point's own.
_LOWER = 2e-6


def _without_integrals(calc: DIVA) -> DIVA:
    """All points are kept until the end, and their integrals would fill the memory."""
    calc._scf.reset(calc.mol)
    return calc


def _fresh_run(template: DIVA, mol: gto.Mole) -> DIVA:
    return _without_integrals(template.copy().reset(mol).run())


def _run_from(start: DIVA, point: DIVA) -> DIVA:
    again = point.copy().set(searches=1, verbose=min(point.verbose, logger.ERROR))
    return again.run(start=start)


def _ac0_energy(template: AC0, point: DIVA) -> tuple[float, bool]:
    """The energy, and whether it has converged. A copy keeps a subclass and all its options."""
    calc = template.copy().set(reference=point, verbose=point.verbose)
    energy = calc.kernel()
    return calc.e_tot if energy is None else energy, calc.converged


def _outcomes(
    jobs: list[Callable[[], Value]], executor: Executor | None
) -> Iterator[Value | Exception]:
    """What each job returns, or the error that it raises."""
    with in_turn(jobs, executor) as results:
        for get in results:
            try:
                yield get()
            except Exception as error:
                yield error


def _distance(first: gto.Mole, second: gto.Mole) -> float:
    """Between two geometries of one molecule, and else infinite."""
    if layout(first) != layout(second):
        return np.inf
    moves = first.atom_coords() - second.atom_coords()
    return round(float(np.linalg.norm(moves - moves.mean(axis=0))), 9)


def _neighbours(molecules: dict[int, gto.Mole]) -> list[tuple[int, int]]:
    """Two geometries are neighbours if no third is nearer to both. Along a curve, these are the
    points on either side.
    """
    numbers = list(molecules)
    distances = np.full((len(numbers), len(numbers)), np.inf)
    for i, j in combinations(range(len(numbers)), 2):
        distances[i, j] = distances[j, i] = _distance(molecules[numbers[i]], molecules[numbers[j]])
    return [
        (numbers[i], numbers[j])
        for i, j in np.argwhere(np.isfinite(distances))
        if not (np.maximum(distances[i], distances[j]) < distances[i, j]).any()
    ]


def _is_better(new: DIVA, old: DIVA) -> bool:
    gain = results_of(old).rank - results_of(new).rank
    return gain > _LOWER or (new.converged and not old.converged and gain > -_LOWER)


def _can_travel(template: DIVA | AC0, executor: Executor) -> bool:
    if isinstance(executor, ThreadPoolExecutor):
        return True
    try:
        pickle.dumps(template)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


class _Scan:
    """``points`` holds the best calculation so far for each geometry that has not failed."""

    def __init__(self, calc: DIVA, log: logger.Logger) -> None:
        refuse_fixed_nuclei(calc._scf, "A scan")
        refuse_to_move(calc, "A scan")
        takes_executor = options_of(calc).functional.takes_executor
        self._log = log
        self._template = calc.copy().reset(calc.mol)
        self._template.set(chkfile=None, executor=None, verbose=min(log.verbose, logger.WARN))
        self._template._scf.verbose = min(calc._scf.verbose, logger.WARN)
        self._executor = calc.executor
        if calc.executor is not None and not _can_travel(self._template, calc.executor):
            # The searches of a functional of the orbitals need no mean field.
            self._template.executor = calc.executor if takes_executor else None
            self._executor = None
            if not takes_executor:
                warnings.warn(
                    "executor has no effect on this scan: the mean field, the functional or a "
                    "callback cannot be pickled. A ThreadPoolExecutor needs no pickles.",
                    stacklevel=3,
                )
        self.points: dict[int, DIVA] = {}
        self.errors: list[Exception] = []

    def fail(self, number: int, error: Exception) -> None:
        self.points.pop(number, None)
        self.errors.append(error)
        self._log.warn("Point %d of the scan failed, and is NaN: %r", number, error)

    def run_fresh(self, molecules: dict[int, gto.Mole]) -> None:
        jobs = [partial(_fresh_run, self._template, mol) for mol in molecules.values()]
        outcomes = _outcomes([*jobs], self._executor)
        for done, (number, outcome) in enumerate(zip(molecules, outcomes, strict=True), start=1):
            if isinstance(outcome, Exception):
                self.fail(number, outcome)
                continue
            self.points[number] = outcome
            self._log.note(
                "scan: point %d E= %.12g  (%d of %d)", number, outcome.e_tot, done, len(jobs)
            )

    def follow(self, calc: DIVA, molecules: dict[int, gto.Mole]) -> None:
        """Each point goes on from the nearest one that is done. ``calc`` is the first."""
        starts = [calc]
        waiting = dict(molecules)
        while waiting:
            ways = ((start, number) for start in starts for number in waiting)
            start, number = min(ways, key=lambda way: _distance(way[0].mol, waiting[way[1]]))
            try:
                point = self._template.copy().reset(waiting.pop(number)).run(start=start)
            except Exception as error:
                self.fail(number, error)
                continue
            self.points[number] = _without_integrals(point)
            starts += [point] * point.converged
            self._log.note("scan: point %d E= %.12g", number, point.e_tot)

    def offer_to_neighbours(self) -> None:
        points = self.points
        if self._template.algorithm == "scaling":  # it is defined by its start
            return
        neighbours = _neighbours({number: point.mol for number, point in points.items()})
        changed = set(points)
        while changed:
            offers = [
                (source, target)
                for source, target in neighbours
                if source in changed
                and not (points[target].converged and points[target].e_lower_bound is not None)
            ]
            jobs = [partial(_run_from, points[source], points[target]) for source, target in offers]
            changed = set()
            for (source, target), outcome in zip(
                offers, _outcomes([*jobs], self._executor), strict=True
            ):
                if isinstance(outcome, Exception):
                    self._log.info("scan: point %d is no start for %d: %r", source, target, outcome)
                elif _is_better(outcome, points[target]):
                    points[target] = outcome
                    changed.add(target)
                    self._log.note(
                        "scan: point %d E= %.12g  (from point %d)", target, outcome.e_tot, source
                    )

    def with_ac0(self, calc: AC0) -> dict[int, tuple[float, bool]]:
        template = calc.copy().set(reference=self._template)
        executor = self._executor
        if executor is not None and not _can_travel(template, executor):
            executor = None
        jobs = [partial(_ac0_energy, template, point) for point in self.points.values()]
        energies = {}
        for number, outcome in zip([*self.points], _outcomes([*jobs], executor), strict=True):
            if isinstance(outcome, Exception):
                self.fail(number, outcome)
            else:
                energies[number] = outcome
                self._log.note("scan: point %d E(AC0)= %.12g", number, outcome[0])
        return energies


def scan(calc: DIVA | AC0, geometries: Iterable[Geometry]) -> Curve:
    """The lowest energy curve: at each geometry the best of its own run and its neighbours'.

    A point that fails is logged and left as NaN. If all fail, the first error is raised.

    Args:
        calc: A ``DIVA`` or an ``AC0``, whose options hold for every point. It need not have run,
            and stays as it is. With an ``executor``, the points run side by side. AC0 is added to
            the lowest curve of its reference. A state that it has kept is kept at every point.
        geometries: In any order. Each is a molecule, a string of atoms, or coordinates of the
            shape (atoms, 3) in the unit of ``calc.mol``.

    Returns:
        A record with the arrays ``e_tot`` and ``converged`` and the list ``mo_occ``, each with
        one entry for each geometry.

    Examples:
        >>> mf = gto.M(atom="H 0 0 0; H 0 0 1", basis="6-31g", verbose=0).RHF()
        >>> curve = diva.scan(diva.DIVA(mf, "gnof"), [f"H 0 0 0; H 0 0 {r}" for r in (1, 2, 3)])
        >>> curve.e_tot.round(4).tolist()
        [-1.1268, -1.0143, -0.9975]
    """
    if not isinstance(calc, (DIVA, AC0)):
        raise TypeError(f"diva.scan takes a DIVA or an AC0, not a {type(calc).__name__}.")
    if isinstance(geometries, (str, gto.MoleBase)):
        raise TypeError("diva.scan takes a list of geometries. Put a single one into a list.")
    refuse_periodic(calc._scf, "diva.scan", "Run each cell, with the last one as its start.")
    log = logger.new_logger(calc)
    job = _Scan(prepared_reference(calc) if isinstance(calc, AC0) else calc, log)
    molecules = {}
    count = 0
    for geometry in geometries:
        try:
            molecules[count] = molecule_at(geometry, calc.mol).copy()
        except Exception as error:
            job.fail(count, error)
        count += 1
    if isinstance(calc, DIVA) and is_kept_by_its_start(calc):
        job.follow(calc, molecules)
    else:
        job.run_fresh(molecules)
        job.offer_to_neighbours()
    energies: dict[int, tuple[Any, bool]] = {
        number: (point.e_tot, point.converged) for number, point in job.points.items()
    }
    if isinstance(calc, AC0):
        energies = job.with_ac0(calc)
    if job.errors and not job.points:
        raise job.errors[0]
    found = [job.points.get(number) for number in range(count)]
    rows = [energies.get(number, (np.nan, False)) for number in range(count)]
    return Curve(
        e_tot=np.array([energy for energy, _ in rows]),
        converged=np.array([converged for _, converged in rows], dtype=bool),
        mo_occ=[point.mo_occ if point else None for point in found],
    )
