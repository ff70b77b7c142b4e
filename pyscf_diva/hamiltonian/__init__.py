"""The one place that reads a mean field."""

from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.reader import read
from pyscf_diva.hamiltonian.reference import Reference

__all__ = ["Hamiltonian", "Reference", "read"]
