"""The metadata is in pyproject.toml.

``pyscf.diva`` is listed by hand because ``pyscf`` must not be a package of ours: an
``__init__.py`` there would overwrite PySCF's own.
"""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["pyscf_diva*"]), "pyscf.diva"],
    package_data={"pyscf_diva": ["py.typed"]},
)
