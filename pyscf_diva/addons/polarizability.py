"""``calc.polarizability()``: by the linear response, or else from runs in a static field."""

from __future__ import annotations

from functools import partial
from numbers import Real

import numpy as np
from pyscf.lib import logger

from pyscf_diva.addons import nearby, responding
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.mean_field import MeanField, is_model, refuse_periodic
from pyscf_diva.method import DIVA, options_of, results_of
from pyscf_diva.progress import Progress
from pyscf_diva.results.excited_states import LinearResponse, Request
from pyscf_diva.threads import threads_for

# In atomic units. A stronger field brings in the hyperpolarisability, and a weaker one the
# errors of convergence.
_FIELD = 1e-3
# The energies must give the α of the dipoles to this share of it.
_CONSISTENT = 0.05
# They may also be off by this many atomic units: an error of the energy over the field squared.
_ENERGY_NOISE = 0.05


def _in_field(calc: DIVA, potential: Array) -> MeanField:
    """It keeps the mean field's orbitals, so a frozen core stays as it is."""
    mf = nearby.own_mean_field(calc)
    if mf.mo_coeff is None:  # the results are from a chkfile
        mf.kernel()
    hcore = mf.get_hcore() + potential
    mf.get_hcore = lambda *args, **kwargs: hcore
    return mf


def _by_response(calc: DIVA, positions: Array, frequency: float) -> Array:
    is_restricted = responding.results_with_amplitudes(calc).terms.spins.is_restricted
    request = Request(symmetry="singlet" if is_restricted else None, max_memory=calc.max_memory)
    solution = responding.solution_for(calc, request)
    with threads_for(solution.hamiltonian.size):
        response = LinearResponse(solution, request, Progress(logger.new_logger(calc)))
        tensor = response.polarizability(positions, frequency)
    if tensor is None:
        raise RuntimeError(
            f"The polarisability at the frequency {frequency:g} has not converged. It is infinite "
            "at each excitation energy: take one that is further from those of Excitations()."
        )
    return tensor


def _by_fields(calc: DIVA, positions: Array) -> Array:
    """Central differences of the dipole, from runs that follow this minimum."""
    nearby.refuse_unconverged(calc)
    if results_of(calc).algorithm == "scaling":
        raise NotImplementedError(
            'algorithm="scaling" stops short of the minimum, so it has no polarisability. Use '
            'algorithm="soft".'
        )
    nearby.with_its_core(calc)
    mo_coeff = options_of(calc).mo_coeff if results_of(calc).frozen.option else None
    followed = partial(nearby.followed, cure="Raise max_cycle.", mo_coeff=mo_coeff)
    centre = followed(calc, _in_field(calc, 0 * positions[0]))
    tensor = np.zeros((3, 3))
    from_energies = np.zeros(3)
    for axis in range(3):
        for field in (_FIELD, -_FIELD):
            run = followed(centre, _in_field(calc, field * positions[axis]))
            dm = run.make_rdm1().reshape(-1, *positions[0].shape).sum(axis=0)
            tensor[axis] -= np.tensordot(positions, dm) / (2 * field)
            from_energies[axis] -= (results_of(run).e_tot - results_of(centre).e_tot) / field**2
    mismatch = abs(from_energies - tensor.diagonal())
    if (mismatch > _CONSISTENT * abs(tensor.diagonal()) + _ENERGY_NOISE).any():
        logger.warn(
            calc,
            "The polarisability is unsure: the dipoles give the diagonal %s, but the energies "
            "%s. The field turns this minimum, or leads to another. Raise searches, or use "
            'diva.PairFunctional("pnof5", weak_per_pair=1).',
            tensor.diagonal().round(2),
            from_energies.round(2),
        )
    return tensor


def polarizability(calc: DIVA, frequency: float = 0) -> Array:
    """The dipole polarisability α. A solvent responds to the field too. Frozen orbitals do not.

    Args:
        frequency: That of the field, in Eh. Any but 0 needs "cumulant" or "odc12", and no solvent.

    Returns:
        The symmetric tensor in atomic units, of the shape (3, 3).
    """
    if not (isinstance(frequency, Real) and np.isfinite(frequency)):
        raise ValueError(f"frequency must be one real number, in Eh, not {frequency!r}.")
    refuse_periodic(calc._scf, "polarizability", "Take a cluster of the crystal.")
    if is_model(calc._scf):
        raise NotImplementedError(
            "polarizability needs atoms, and a model has none. Add a field to its get_hcore, and "
            "follow the minimum with kernel(start=calc)."
        )
    positions = calc.mol.intor_symmetric("int1e_r")
    if frequency:
        responding.refuse_unsupported(calc, "The polarisability at a frequency")
    if responding.why_no_response(calc):
        tensor = _by_fields(calc, positions)
    else:
        tensor = _by_response(calc, positions, float(frequency))
    tensor = (tensor + tensor.T) / 2
    logger.note(calc, "Polarisability (a.u.)\n%s", tensor.round(5) + 0.0)
    return tensor


DIVA.polarizability = polarizability
