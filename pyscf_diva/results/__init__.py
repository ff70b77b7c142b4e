"""From an outcome to what users read. Stored pickles look for ``Results`` here."""

from pyscf_diva.results.results import Results

__all__ = ["Results"]
