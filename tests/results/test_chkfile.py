"""What is stored, and what survives an interruption."""

import dataclasses
import io
import os
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest
from pyscf import diva, fci, lib, scf
from support import DATA, H2, WATER, energy_of_rdms, entry, hubbard, molecule, rhf, solve

from pyscf_diva.results import chkfile
from pyscf_diva.results.results import SHOWN
from pyscf_diva.run import listener

RESULTS = list(SHOWN)


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "run.chk")


def plain(value):
    if isinstance(value, list):
        return [plain(item) for item in value]
    return dataclasses.asdict(value) if dataclasses.is_dataclass(value) else value


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: molecule(WATER).RHF(), {}),
        (lambda: molecule(WATER).RKS(), {"functional": diva.Power(0.6)}),
        (lambda: molecule(WATER, spin=2).UHF(), {"algorithm": "multi"}),
        (lambda: hubbard(diva.lattice.chain(8), 4, 6), {}),
        (lambda: hubbard(diva.lattice.chain(6, True), 4, 6), {"functional": "tp"}),
    ],
)
def test_all_results_come_back_and_a_restart_is_cheap(make, options, path):
    calc = solve(make(), chkfile=path, **options)
    loaded = diva.DIVA(make()).set(**options)
    assert loaded.update_from_chk(path) is loaded
    for name in [*RESULTS, "v_hxc", "v_xc", "pks"]:
        np.testing.assert_equal(plain(getattr(loaded, name)), plain(getattr(calc, name)), name)
    assert loaded.kernel(loaded.make_rdm1()) == pytest.approx(calc.e_tot, abs=1e-8)
    assert loaded.converged
    assert loaded.jk_builds <= 5


@pytest.mark.parametrize(
    "make",
    [
        lambda: molecule(WATER).RHF(),
        lambda: molecule(WATER, spin=2).UHF().density_fit(),
        lambda: hubbard(diva.lattice.chain(8), 4, 11),
    ],
)
def test_orbitals_and_their_pairs_come_back(make, path):
    calc = solve(make(), chkfile=path, functional="gnof", searches=3)
    loaded = diva.DIVA(make(), "gnof").update_from_chk(path)
    for name in [*RESULTS, "v_hxc", "v_xc", "pks"]:
        np.testing.assert_equal(plain(getattr(loaded, name)), plain(getattr(calc, name)), name)
    assert loaded.make_rdm2() == pytest.approx(calc.make_rdm2())
    assert loaded.kernel(loaded.make_rdm1()) == pytest.approx(calc.e_tot, abs=1e-7)
    assert loaded.converged
    assert loaded.jk_builds <= 15


def test_format_2_opens():
    calc = diva.DIVA(rhf()).update_from_chk(DATA / "format2.chk")
    assert (calc.pairs, len(calc.minima)) == ([[0, 1, 2, 3]], 2)
    assert calc.e_tot == pytest.approx(fci.FCI(rhf()).kernel()[0], abs=1e-7)
    assert energy_of_rdms(rhf(), calc) == pytest.approx(calc.e_tot, abs=1e-9)
    with pytest.raises(ValueError, match="another molecule"):
        diva.DIVA(molecule().RHF().density_fit("weigend")).update_from_chk(DATA / "format2.chk")


@pytest.mark.parametrize(("name", "spin"), [("format4.chk", 0), ("format4_open.chk", 2)])
def test_format_4_opens(name, spin):
    mf = molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", spin=spin).HF()
    loaded = diva.DIVA(mf, "cumulant").update_from_chk(DATA / name)
    fresh = solve(mf, functional="cumulant")
    assert loaded.converged and loaded.e_tot == pytest.approx(fresh.e_tot, abs=1e-7)
    assert loaded.triples() == pytest.approx(fresh.triples(), abs=1e-8)
    assert loaded.Gradients().kernel() == pytest.approx(fresh.Gradients().kernel(), abs=1e-6)


def test_format_5_opens_and_keeps_its_state():
    mol = molecule("Be 0 0 0; H 0 0 1.35", "sto-3g", spin=1)
    loaded = diva.DIVA(mol.UHF(), "cumulant").update_from_chk(DATA / "format5.chk")
    stored = loaded.e_tot
    assert stored > solve(mol.UHF(), functional="cumulant").e_tot + 0.05
    assert loaded.set(chkfile=None).kernel(loaded.make_rdm1()) == pytest.approx(stored, abs=1e-8)


def test_loaded_results_keep_their_own_functional(path):
    calc = solve(rhf(), functional=diva.Power(0.6), chkfile=path)
    loaded = diva.DIVA(rhf()).set(verbose=2, stdout=io.StringIO()).update_from_chk(path)
    assert "(Power(0.6)), but kernel() would use 'muller'" in loaded.stdout.getvalue()
    assert loaded.make_rdm2() == pytest.approx(calc.make_rdm2())
    assert loaded.nuc_grad_method().kernel() == pytest.approx(calc.nuc_grad_method().kernel())


def test_the_file_is_written_every_cycle_beside_the_scf(path):
    mf, saved = molecule().RHF().run(chkfile=path), []
    calc = diva.DIVA(mf, algorithm="mono")
    calc.run(callback=lambda cycle: saved.append(lib.chkfile.load(path, "diva/e_tot")))
    assert saved == [cycle.e_tot for cycle in calc.history]
    assert lib.chkfile.load(path, "scf/e_tot") == mf.e_tot
    assert lib.chkfile.load(path, "diva/format_version") == 3


def test_pyscfs_temporary_chkfile_is_the_default(monkeypatch):
    monkeypatch.setattr(scf.hf, "MUTE_CHKFILE", False)
    mf = molecule().RHF()
    assert diva.DIVA(mf).kernel() == lib.chkfile.load(mf.chkfile, "diva/e_tot")


def test_an_interruption_keeps_the_last_cycle(path):
    def interrupt(cycle):
        if cycle.cycle == 2:
            raise KeyboardInterrupt

    calc = diva.DIVA(rhf(), algorithm="mono")
    with pytest.raises(KeyboardInterrupt):
        calc.run(chkfile=path, callback=interrupt)
    loaded = diva.DIVA(rhf()).update_from_chk(path)
    assert (loaded.converged, loaded.stop_reason, loaded.cycles) == (False, "interrupted", 2)
    assert loaded.e_tot == calc.e_tot


def test_quick_free_steps_are_saved_when_they_are_interrupted(path, monkeypatch):
    monkeypatch.setattr(listener, "_UNSAVED_SECONDS", 1e9)
    mf = molecule(WATER).RHF().run()
    steps, build, on_disk = solve(mf).history[0].inner, mf.get_jk, []

    def get_jk(*args, **kwargs):
        on_disk.append(lib.chkfile.load(path, "diva/e_tot") if os.path.exists(path) else None)
        if on_disk.count(on_disk[-1]) == 4 and on_disk[-1] is not None:
            raise KeyboardInterrupt
        return build(*args, **kwargs)

    mf.get_jk = get_jk
    calc = diva.DIVA(mf)
    with pytest.raises(KeyboardInterrupt):
        calc.run(chkfile=path)
    loaded = diva.DIVA(molecule(WATER).RHF()).update_from_chk(path)
    assert (loaded.e_tot, loaded.stop_reason) == (calc.e_tot, "interrupted")
    assert steps[-1].e_tot < loaded.e_tot < on_disk[-1] - 1e-4


def test_ctrl_c_during_a_write_does_not_lose_that_state(path, monkeypatch):
    replace, interrupts = os.replace, [KeyboardInterrupt]

    def interrupted_once(*names):
        if calc.converged and interrupts:
            raise interrupts.pop()
        replace(*names)

    monkeypatch.setattr(os, "replace", interrupted_once)
    calc = diva.DIVA(rhf())
    with pytest.raises(KeyboardInterrupt):
        calc.run(chkfile=path)
    assert diva.DIVA(rhf()).update_from_chk(path).converged


KILLED_WHILE_WRITING = f"""
import os, signal, sys
from pyscf import diva, gto
mf = gto.M(atom="{H2}", basis="6-31g", verbose=0).RHF().run(chkfile=sys.argv[1])
store, written = diva.results.storage.put, []
def dying(group, name, value):
    store(group, name, value)
    written.append(name)
    if written.count("mo_coeff") == 3:
        group.file.flush()
        os.kill(os.getpid(), signal.SIGKILL)
diva.results.storage.put = dying
diva.run.listener._UNSAVED_SECONDS = -1
diva.DIVA(mf).run()
"""


def test_a_kill_while_writing_loses_nothing(path):
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, path], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert lib.chkfile.load(path, "scf/e_tot") == pytest.approx(rhf().e_tot)
    second_step = solve(rhf()).history[0].inner[1]
    assert diva.DIVA(rhf()).update_from_chk(path).e_tot == pytest.approx(second_step.e_tot)


def test_format_1_opens():
    calc, row = diva.DIVA(rhf()).update_from_chk(DATA / "format1.chk"), entry("H2 1.0")
    assert calc.converged
    assert calc.e_tot == pytest.approx(row["e_tot"], abs=1e-7)
    assert calc.history[0].inner[-1].e_tot == calc.e_tot
    for name in ("natural_occupations", "site_occ", "v_hxc", "mu"):
        assert getattr(calc, name) == pytest.approx(row[name], abs=1e-4)
    assert calc.kernel(calc.make_rdm1()) == pytest.approx(row["e_tot"], abs=1e-7)


@pytest.mark.parametrize(
    "other",
    [
        lambda: molecule("H 0 0 0; H 0 0 1.0001").RHF(),
        lambda: molecule(basis="3-21g").RHF(),
        lambda: molecule(spin=2).UHF(),
        lambda: molecule().RHF().density_fit("weigend"),
        lambda: molecule(WATER).RHF(),
    ],
)
def test_a_file_of_another_molecule(other):
    with pytest.raises(ValueError, match="another molecule"):
        diva.DIVA(other()).update_from_chk(DATA / "format1.chk")


def test_a_scanner_leaves_the_file_alone(path):
    calc = solve(rhf(), chkfile=path)
    calc.as_scanner()("H 0 0 0; H 0 0 2")
    assert lib.chkfile.load(path, "diva/e_tot") == calc.e_tot


def test_a_file_of_another_u(path):
    solve(hubbard(diva.lattice.chain(4), 4, 4), chkfile=path)
    with pytest.raises(ValueError, match="another molecule or lattice"):
        diva.DIVA(hubbard(diva.lattice.chain(4), 5, 4)).update_from_chk(path)


def newer(file):
    file["diva/format_version"][()] = chkfile.FORMAT_VERSION + 1


def altered(file):
    file["diva/mo_occ"][0] = 1.9


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (newer, "newer"),
        (altered, "damaged"),
        (lambda file: file.pop("diva/mo_coeff"), "damaged"),
        (lambda file: file.pop("diva/format_version"), "damaged"),
        (lambda file: file.pop("diva"), 'no "diva" results'),
    ],
)
def test_a_spoilt_file_costs_no_result(spoil, message, path):
    calc = solve(rhf(), chkfile=path)
    with h5py.File(path, "r+") as file:
        spoil(file)
    with pytest.raises(ValueError, match=message):
        calc.update_from_chk()
    assert calc.converged


def test_files_that_are_no_chkfiles(tmp_path):
    calc, cut, notes = diva.DIVA(rhf()), tmp_path / "cut.chk", tmp_path / "notes.txt"
    cut.write_bytes((DATA / "format1.chk").read_bytes()[:3000])
    notes.write_text("precious")
    with pytest.raises(ValueError, match="damaged"):
        calc.update_from_chk(cut)
    with pytest.raises(FileNotFoundError):
        calc.update_from_chk(tmp_path / "none.chk")
    for target in (notes, cut, tmp_path / "no" / "folder.chk"):
        with pytest.raises(OSError, match="another path"):
            calc.run(chkfile=target)
    assert notes.read_text() == "precious"
