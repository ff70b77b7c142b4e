"""``calc.best_estimate()``: from a small basis to the real answer."""

from __future__ import annotations

from pyscf import gto
from pyscf.data import elements
from pyscf.lib import logger

from pyscf_diva import functionals
from pyscf_diva.addons import nearby
from pyscf_diva.broken_bonds import is_broken
from pyscf_diva.estimate.core import core_energy
from pyscf_diva.estimate.orbitals import Orbitals
from pyscf_diva.estimate.relaxation import relaxation_energy
from pyscf_diva.estimate.short_range import short_range_energy
from pyscf_diva.functionals import FunctionalOfAmplitudes
from pyscf_diva.hamiltonian import bases
from pyscf_diva.hamiltonian.frozen import checked_frozen
from pyscf_diva.hamiltonian.mean_field import refuse_nonlocal, refuse_surroundings
from pyscf_diva.method import DIVA, results_if_any
from pyscf_diva.progress import Progress
from pyscf_diva.records import Estimate
from pyscf_diva.results.amplitude_results import AmplitudeResults
from pyscf_diva.results.amplitude_solution import AmplitudeSolution
from pyscf_diva.results.dropped_orbitals import dropped_energy
from pyscf_diva.results.triples_energy import triples_energy
from pyscf_diva.threads import single_blas_thread


def _refuse_unsupported(calc: DIVA) -> None:
    results = results_if_any(calc)
    functional = results.functional if results else functionals.resolve(calc.functional)
    if not isinstance(results or functional, AmplitudeResults | FunctionalOfAmplitudes):
        raise NotImplementedError(f'{functional!r} has no best_estimate. Use "cumulant".')
    cure = "Its terms are worked out in larger bases. Take e_tot and triples(fading=True)."
    refuse_nonlocal(calc._scf, "best_estimate", cure)
    refuse_surroundings(calc._scf, "best_estimate", cure)
    mol = calc.mol
    core = elements.chemcore(mol)
    for element in filter(None, (bases.element_of(mol, atom) for atom in range(mol.natm))):
        bases.further(element)
        if core:
            bases.core_valence(element)
    frozen = (results.frozen.option if results else checked_frozen(calc.frozen)) or 0
    columns = range(frozen) if isinstance(frozen, int) else frozen
    full = results.frozen.full if results else sum(column < min(mol.nelec) for column in columns)
    if full != core or not set(range(core)) <= set(columns):
        raise ValueError(
            f"best_estimate adds the core's correlation itself, so it needs the chemical core "
            f"frozen: the lowest {core} orbitals, and no other occupied one. Run "
            'diva.DIVA(mf, "cumulant").set_frozen().'
        )


def _doubts(mol: gto.Mole, results: AmplitudeResults) -> list[str]:
    doubts = []
    if bases.is_minimal(mol):
        doubts.append("The basis is minimal, and no term can make up for that. Take cc-pVTZ.")
    if mol.nelectron > mol.atom_charges().sum() and not bases.is_diffuse(mol):
        doubts.append("An anion needs diffuse functions, and has none. Take aug-cc-pVTZ.")
    if results.terms.spins.is_restricted and is_broken(2 * results.weak_occupations()[0]):
        doubts.append(
            "A bond is broken, and in a restricted run the estimate does not go to that of the "
            "fragments. For a bond energy, run each fragment by itself."
        )
    if results.advice:
        doubts.append(results.advice)
    return doubts


def _orbitals(results: AmplitudeResults) -> list[Orbitals]:
    density = results.density()
    core = results.frozen.full
    each_spin = zip(density.orbitals, density.occupations, results.terms.strong, strict=True)
    return [Orbitals(c, n, core, core + strong) for c, n, strong in each_spin]


def best_estimate(calc: DIVA) -> Estimate:
    """The energy of a molecule in a complete basis, with triples and with its core correlated.

    It needs "cumulant" or "odc12" with the chemical core frozen, best in cc-pVTZ. It is not
    relativistic, and has no zero-point energy.

    Returns:
        A record with ``e_tot`` and its parts, in Eh.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.741", basis="cc-pvdz", verbose=0)
        >>> found = diva.DIVA(mol.RHF(), "cumulant").run().best_estimate()
        >>> print(f"{found.e_functional:.3f} {found.e_tot:.3f}")
        -1.164 -1.175
    """
    _refuse_unsupported(calc)
    nearby.refuse_unconverged(calc)
    solution = nearby.with_its_core(calc)
    assert isinstance(solution, AmplitudeSolution)
    results = solution.results
    log = logger.new_logger(calc)
    for doubt in _doubts(calc.mol, results):
        log.warn("%s", doubt)
    progress = Progress(log)

    def report(done: int, total: int) -> None:
        progress.show_progress(f"{done} of {total} triples")

    arguments = calc.mol, _orbitals(results), calc.max_memory
    terms = {
        "e_functional": lambda: results.e_tot,
        "e_short_range": lambda: short_range_energy(*arguments),
        "e_relaxation": lambda: relaxation_energy(*arguments),
        "e_core": lambda: core_energy(*arguments),
        "e_dropped": lambda: dropped_energy(solution, calc._scf),
        "e_triples": lambda: triples_energy(solution, True, report),
    }
    parts = {}
    with single_blas_thread():
        for name, term in terms.items():
            clock = logger.process_clock(), logger.perf_counter()
            parts[name] = term()
            log.note("%-13s = %.10f", name, parts[name])
            log.timer(name, *clock)
    found = Estimate(e_tot=sum(parts.values()), **parts)
    log.note("DIVA best estimate = %.15g", found.e_tot)
    return found


DIVA.best_estimate = best_estimate
