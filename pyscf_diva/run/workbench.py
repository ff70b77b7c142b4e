"""Tools for those who develop functionals, of γ or of the site occupations."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from pyscf.lib import logger

from pyscf_diva import functionals
from pyscf_diva.density import (
    Array,
    Density,
    spin_summed,
    transpose,
    unstack,
)
from pyscf_diva.hamiltonian import Hamiltonian, Reference, read
from pyscf_diva.hamiltonian.basis import ROUNDING
from pyscf_diva.hamiltonian.mean_field import MeanField, real_symmetric
from pyscf_diva.hamiltonian.review import review
from pyscf_diva.progress import Progress
from pyscf_diva.records import Interpolation, SiteFunctional
from pyscf_diva.run.kinds import run_class
from pyscf_diva.run.matrix import MatrixRun
from pyscf_diva.run.origin import Origin
from pyscf_diva.run.settings import Options
from pyscf_diva.run.start import by_site
from pyscf_diva.solvers.matrix.interpolation import Hull


def read_whole(mf: MeanField, options: Options, max_memory: float) -> Hamiltonian:
    """The Hamiltonian of all orbitals. What is refused is so before the mean field runs."""
    if options.frozen:
        raise NotImplementedError(
            "at_occupations and interpolate work on all orbitals. Set frozen = None for them."
        )
    options.functional.refuse_sites()
    return read(mf, max_memory, reserve=options.refuse_too_large)


def _checked_sites(site_occ: ArrayLike, hamiltonian: Hamiltonian) -> Array:
    weight = 2 // len(hamiltonian.nelec)
    sites = by_site(site_occ, hamiltonian, "site_occ") / weight
    if sites.min() < -1e-12 or sites.max() > 1 + 1e-12:
        raise ValueError(
            f"site_occ is out of range: it runs from {weight * sites.min():.6g} to "
            f"{weight * sites.max():.6g}, and must lie in [0, {weight}]."
        )
    if abs(sites.sum(axis=-1) - hamiltonian.nelec).max() > ROUNDING:
        raise ValueError(
            f"site_occ has the sum {unstack(weight * sites.sum(axis=-1))}, but there are "
            f"{unstack(weight * hamiltonian.nelec)} electrons. Rescale it."
        )
    return np.clip(sites, 0.0, 1.0)


def at_occupations(
    hamiltonian: Hamiltonian,
    options: Options,
    site_occ: ArrayLike,
    origin: Origin,
    log: logger.Logger,
) -> SiteFunctional:
    sites = _checked_sites(site_occ, hamiltonian)
    job = run_class(options.functional)(Reference(hamiltonian), options, Progress(log), origin)
    review(hamiltonian, job.reference, log)
    job.warn_of_unkept_state()
    found = job.at_occupations(sites)
    if not found.converged:
        log.warn("at_occupations not converged: the gap is %.2g.", found.gap)
    return found


def interpolate(
    hamiltonian: Hamiltonian, options: Options, dms: Sequence[ArrayLike], log: logger.Logger
) -> Interpolation:
    if (options.searches or 1) > 1:
        warnings.warn("searches has no effect on interpolate.", stacklevel=3)
    job = MatrixRun(Reference(hamiltonian), options, Progress(log))
    review(hamiltonian, job.reference, log)
    job.warn_of_unkept_state()
    problem = job.problem
    settings = options.solver
    basis = hamiltonian.basis
    trials = [
        basis.user_density(dm, problem.nelec, f"dms[{index}]") for index, dm in enumerate(dms)
    ]
    if not trials:
        raise ValueError("dms is empty. Pass a list of at least one density matrix.")
    corners = np.eye(len(trials))
    matrices = [trial.matrix for trial in trials]
    hull = Hull(problem.evaluate, matrices, problem.evaluate(trials[0]), corners[0])
    if not problem.convex:
        for trial, corner in zip(trials[1:], corners[1:], strict=True):
            hull.offer(problem.evaluate(trial), corner)
    if np.ptp(matrices, axis=0).max() > 1e-12:
        hull.minimise(settings.max_cycle, settings.conv_tol_gap, problem.convex)
    converged = hull.gap < settings.conv_tol_gap
    if not converged:
        log.warn("interpolate not converged: the gap is %.2g.", hull.gap)
    dm = spin_summed(basis.density_to_ao(hull.best.density.matrix))
    return Interpolation(hull.best.energy, hull.weights, dm, converged)


def decompose(dm: ArrayLike) -> tuple[Array, Array]:
    """Write one spin's γ, in an orthonormal basis, as Σ weights · idempotent matrices.

    There are at most as many terms as orbitals, and each has the trace of γ. The
    occupations are laid end to end, and a comb with one tooth for each electron, one
    unit apart, slides over them: each of its positions picks a determinant.

    Args:
        dm: A symmetric matrix of the shape (n, n), with eigenvalues in [0, 1] and a whole trace.

    Returns:
        The weights, of the shape (terms,), and the matrices, of the shape (terms, n, n).

    Examples:
        >>> weights, matrices = diva.decompose(np.diag([0.75, 0.25]))
        >>> weights.round(2).tolist(), matrices[1].round(2).tolist()
        ([0.25, 0.75], [[1.0, 0.0], [0.0, 0.0]])
    """
    matrix = real_symmetric(dm, "dm")
    cure = "Pass one spin's matrix in an orthonormal basis: half of a closed shell's."
    if matrix.ndim != 2:
        raise ValueError(f"dm has the shape {matrix.shape}. {cure}")
    occupations = np.linalg.eigvalsh(matrix)
    nelec = round(matrix.trace())
    if occupations[0] < -ROUNDING or occupations[-1] > 1 + ROUNDING:
        raise ValueError(f"dm has occupations outside [0, 1]. {cure}")
    if abs(matrix.trace() - nelec) > ROUNDING:
        raise ValueError(f"dm has the trace {matrix.trace():.8g}, not an integer. {cure}")
    density = Density.nearest(matrix[None], np.array([float(nelec)]))
    ends = np.cumsum(density.occupations[0])
    cuts = np.sort([0.0, *ends[:-1] % 1, 1.0])
    weights = np.diff(cuts)
    kept = weights > 1e-14 * len(matrix)
    teeth = (cuts[:-1] + weights / 2)[kept, None] + np.arange(nelec)
    picked = transpose(density.orbitals[0])[np.searchsorted(ends, teeth)]
    return weights[kept] / weights[kept].sum(), transpose(picked) @ picked


def check_gradient(functional: functionals.Choice, mf: MeanField, seed: int = 0) -> float:
    """Test a functional's gradient against central differences.

    They are taken along random directions, at random orbitals and occupations.

    Args:
        functional: Whatever ``DIVA`` takes as its functional.
        mf: The mean field whose Hamiltonian is used.
        seed: Picks the point and the directions.

    Returns:
        The relative error. A right gradient gives less than 1e-6.

    Examples:
        >>> mf = gto.M(atom="H 0 0 0; H 0 0 1", basis="6-31g", verbose=0).RHF()
        >>> diva.check_gradient(diva.Power(0.6), mf) < 1e-6
        True
    """
    options = Options(functionals.resolve(functional))
    job = run_class(options.functional)(
        Reference(read(mf)), options, Progress(logger.new_logger(mf))
    )
    return job.gradient_error(np.random.default_rng(seed))
