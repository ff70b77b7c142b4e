from copy import deepcopy
from functools import cache

import matplotlib
from hypothesis import settings
from pyscf import scf
from pyscf.gto.basis import parse_nwchem

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=10, database=None)
settings.load_profile("seeded")

# An SCF writes a chkfile only where a test names one.
scf.hf.MUTE_CHKFILE = True

# PySCF parses a large basis file for the first guess of every SCF: a tenth of the tests' time.
_load = cache(parse_nwchem.load)
parse_nwchem.load = lambda *args, **kwargs: deepcopy(_load(*args, **kwargs))
