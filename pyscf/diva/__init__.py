"""``pyscf.diva`` is a second name for the package ``pyscf_diva`` and all its modules."""

import importlib
import importlib.util
import pkgutil
import sys
from pathlib import Path

if importlib.util.find_spec("pyscf_diva") is None:  # a checkout in PYSCF_EXT_PATH
    sys.path.append(str(Path(__file__).resolve().parents[2]))

import pyscf_diva
from pyscf_diva import *  # noqa: F403 (for type checkers)

for _module in pkgutil.walk_packages(pyscf_diva.__path__, "pyscf_diva."):
    _alias = __name__ + _module.name.removeprefix("pyscf_diva")
    sys.modules[_alias] = importlib.import_module(_module.name)
sys.modules[__name__] = pyscf_diva
