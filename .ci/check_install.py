"""Run outside the checkout, with the argument "installed" or "removed"."""

import base64
import hashlib
import sys
from importlib import metadata, util
from pathlib import Path

from pyscf import gto

for file in metadata.files("pyscf"):
    if file.hash and file.suffix == ".py":
        digest = hashlib.new(file.hash.mode, file.read_binary()).digest()
        assert base64.urlsafe_b64encode(digest).decode().rstrip("=") == file.hash.value, file

mf = gto.M(atom="H 0 0 0; H 0 0 1.0", basis="6-31g", verbose=0).RHF().run()
assert mf.converged

if sys.argv[1] == "installed":
    from pyscf import diva

    assert Path(diva.__file__).is_relative_to(sys.prefix), diva.__file__
    assert Path(diva.__file__).with_name("py.typed").exists()
    assert abs(diva.DIVA(mf).kernel() + 1.133746243) < 1e-7
else:
    assert util.find_spec("pyscf_diva") is None
    assert util.find_spec("pyscf.diva") is None
print(f"pyscf-diva {sys.argv[1]}: ok")
