"""The chkfile among other users, and on a full disk."""

import os
import subprocess
import sys
from contextlib import contextmanager

import h5py
import pytest
from pyscf import diva, lib
from support import H2, entry, molecule, rhf, solve


@pytest.fixture
def path(tmp_path):
    name = str(tmp_path / "run.chk")
    molecule().RHF().run(chkfile=name)
    return name


ON_A_FULL_DISK = f"""
import os, resource, shutil, sys, h5py
from pathlib import Path
from pyscf import diva, gto
mf = gto.M(atom="{H2}", basis="6-31g", verbose=0).RHF().run(chkfile=None)
plain, linked, held = paths = [sys.argv[1] + kind for kind in (".plain", ".linked", ".held")]
for path in paths:
    shutil.copy(sys.argv[1], path)
os.link(linked, linked + ".link")
with h5py.File(held, "r+"):
    resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(plain) + 100, -1))
    for path in paths:
        print(diva.DIVA(mf).run(chkfile=path).e_tot)
assert all(Path(path).read_bytes() == Path(sys.argv[1]).read_bytes() for path in paths)
"""


def test_a_full_disk_costs_neither_the_run_nor_the_file(path):
    command = [sys.executable, "-c", ON_A_FULL_DISK, path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    energies = [float(line) for line in done.stdout.split()]
    assert energies == pytest.approx([entry("H2 1.0")["e_tot"]] * 3, abs=1e-7)
    assert done.stderr.count("could not be written") == 3
    assert len(os.listdir(os.path.dirname(path))) == 5


@pytest.mark.parametrize(("mode", "locking"), [("a", None), ("w", None), ("a", False)])
def test_a_handle_that_the_user_holds_stays_good(mode, locking, path):
    with h5py.File(path, mode, locking=locking) as file:
        file["before"] = 1
        calc = solve(rhf(), chkfile=path)
        file["after"] = file["diva/e_tot"][()]
    assert (lib.chkfile.load(path, "before"), lib.chkfile.load(path, "after")) == (1, calc.e_tot)
    assert diva.DIVA(rhf()).update_from_chk(path).e_tot == calc.e_tot


def test_a_reader_does_not_stop_the_writing(path):
    with h5py.File(path, "r") as file:
        calc = solve(rhf(), chkfile=path)
        assert file["scf/e_tot"][()] == pytest.approx(rhf().e_tot)
    assert lib.chkfile.load(path, "diva/e_tot") == calc.e_tot


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_links_stay_one_file(link, path):
    link(path, path + ".link")
    for algorithm in ("multi", "soft"):
        calc = solve(rhf(), chkfile=path + ".link", algorithm=algorithm)
        assert os.path.samefile(path, path + ".link")
        assert diva.DIVA(rhf()).update_from_chk(path).e_tot == calc.e_tot


@contextmanager
def locked(path):
    script = (
        "import h5py, sys; f = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    env = os.environ | {"HDF5_USE_FILE_LOCKING": "TRUE"}
    with subprocess.Popen([sys.executable, "-c", script, path], env=env, **pipes) as other:
        other.stdout.readline()
        yield


def test_a_locked_file_is_not_called_damaged(path):
    calc = solve(rhf(), chkfile=path)
    with locked(path):
        for use in (calc.update_from_chk, calc.kernel):
            with pytest.raises(OSError, match="locked: another program"):
                use()
    assert calc.update_from_chk().converged


@pytest.mark.parametrize("has_scf", [True, False])
def test_the_file_does_not_grow_with_each_write(path, has_scf):
    if not has_scf:
        os.remove(path)
    sizes = []
    for _ in range(12):
        solve(rhf(), functional="cumulant", chkfile=path)
        sizes.append(os.path.getsize(path))
    assert max(sizes[3:]) <= max(sizes[:3])
    assert lib.chkfile.load_mol(path).nao == 4


@pytest.mark.parametrize("version", [0, 1, -3, "four", [3, 4]])
def test_an_edited_format_version_is_damage(path, version):
    solve(rhf(), chkfile=path)
    with h5py.File(path, "r+") as file:
        del file["diva/format_version"]
        file["diva/format_version"] = version
    with pytest.raises(ValueError, match="damaged"):
        diva.DIVA(rhf()).update_from_chk(path)
