import shutil

import numba
import psutil
import pytest

import phasestream as ps
from benchmarks.serving import ServerProcess
from phasestream.bundled import FOLDER
from phasestream.cores import usable_cores
from phasestream.kernels.compiler import kernel
from phasestream_server import compiling
from tests.serving import eventually


def helpers(process):
    children = process.children()
    return [one for one in children if compiling.__name__ in one.cmdline()]


@pytest.fixture
def mixed(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "usable_cores", lambda: 2)
    (folder := tmp_path / "models").mkdir()
    for name in "bellcore.json", "mmpp.json":
        shutil.copy(FOLDER / name, folder)
    ps.Clock([1, 2], period="day").save(folder / "day.json")
    return folder


def test_the_second_process_gets_the_gaussian_models_if_there_is_other_work(mixed):
    assert compiling.second_share(mixed.iterdir()) == [mixed / "bellcore.json"]
    assert not compiling.second_share([mixed / "bellcore.json", mixed / "mmpp.json", mixed])


def test_it_starts_only_when_the_server_compiles_and_fills_the_cache(mixed, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with compiling.shared_compiling([mixed / "absent.json", mixed / "bellcore.json"]):
        assert not helpers(psutil.Process())
        kernel(lambda: 1)()
        eventually(lambda: list(tmp_path.glob("*/phasestream.*")), seconds=120)
        assert len(helpers(psutil.Process())) == 1
    assert not helpers(psutil.Process())


@pytest.mark.may_skip
@pytest.mark.skipif(usable_cores() < 2, reason="there is no second core")
def test_the_second_process_ends_with_a_killed_server(mixed, tmp_path):
    with ServerProcess(mixed, env={"NUMBA_CACHE_DIR": str(tmp_path)}) as running:
        server = psutil.Process(running.process.pid)
        eventually(lambda: helpers(server), seconds=60)
        (helper,) = helpers(server)
        running.process.kill()
        eventually(lambda: not helper.is_running() or helper.status() == "zombie", seconds=30)
    assert not list(tmp_path.glob("*/*fill_rows*"))
