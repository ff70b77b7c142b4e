"""The rough minimum of Müller's functional, from which the pairs start."""

from types import SimpleNamespace

import numpy as np
from support import rhf

from pyscf_diva.hamiltonian import Reference, read
from pyscf_diva.starts.muller_start import muller_density


def builds_and_density(error, noise):
    """Each J is too large by ``error`` more than the last, so no late step seems to gain."""
    hamiltonian = read(rhf(), 1000)
    calls = []

    def get_jk(dm_j, dm_k):
        calls.append(None)
        coulomb, exchange = hamiltonian.get_jk(dm_j, dm_k)
        return coulomb + error * len(calls) * np.eye(len(coulomb)), exchange

    rough = SimpleNamespace(get_jk=get_jk, noise=noise)
    progress = SimpleNamespace(watch=lambda problem, news: problem)
    gamma = muller_density(hamiltonian, Reference(hamiltonian), rough, progress)
    return len(calls), gamma


def test_it_stops_once_rounding_errors_hide_its_gains():
    blind, _ = builds_and_density(error=0.01, noise=0)
    builds, gamma = builds_and_density(error=0.01, noise=0.01)
    assert builds < blind / 2
    assert abs(gamma - builds_and_density(error=0, noise=0)[1]).max() < 0.05
