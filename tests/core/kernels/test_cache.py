import errno
import importlib
import logging
import pkgutil
import sys

import numba
import pytest
from numba.core.dispatcher import Dispatcher

import phasestream
import phasestream_fitting
from phasestream.kernels import cache
from phasestream.kernels.fingerprint import fingerprint

PARTS = '''
from typing import NamedTuple
import numpy as np
from phasestream.kernels.compiler import inline
from phasestream.kernels.lanes import fused_one

STEP = 1.0
TABLE = np.array([10.0])
OFFSET = 100.0
UNUSED = 5

class Pair(NamedTuple):
    left: float
    right: float

@inline
def _inner(x):
    """Words."""
    return x + STEP

@inline
def part(x):
    return fused_one(_inner(x), 1.0, TABLE[0]) + Pair(0.0, 7.0).left
'''
MAIN = """
import upgraded_parts
from upgraded_parts import part
from phasestream.kernels.compiler import kernel

@kernel
def total(x):
    return part(x) + upgraded_parts.OFFSET
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Imports the two modules afresh from a new folder, with an edit to the one that is called."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def forget():
        for name in "upgraded", "upgraded_parts":
            sys.modules.pop(name, None)

    def installed(old="", new=""):
        folder = tmp_path / f"site{len(list(tmp_path.iterdir()))}"
        folder.mkdir()
        assert old in PARTS
        (folder / "upgraded_parts.py").write_text(PARTS.replace(old, new, 1))
        (folder / "upgraded.py").write_text(MAIN)
        monkeypatch.syspath_prepend(folder)
        forget()
        return importlib.import_module("upgraded").total

    yield installed
    forget()


def compiled(total):
    return bool(total.stats.cache_misses)


def test_an_upgrade_of_another_file_never_runs_the_old_kernel(install):
    assert install()(0.0) == 111
    assert install("STEP = 1.0", "STEP = 2.0")(0.0) == 112


@pytest.mark.parametrize(
    "edit",
    [
        ("x + STEP", "x - STEP"),
        ("[10.0]", "[20.0]"),
        ("OFFSET = 100.0", "OFFSET = 100"),
        ("left: float\n    right", "right: float\n    left"),
        ("import fused_one", "import fused as fused_one"),
        ("def _inner(x)", "def _inner(x, STEP=3.0)"),
    ],
)
def test_the_key_follows_functions_constants_tables_and_types(install, edit):
    assert fingerprint(install()) != fingerprint(install(*edit))


def test_the_key_follows_the_libraries_versions(install, monkeypatch):
    total = install()
    before = fingerprint(total)
    monkeypatch.setattr("llvmlite.__version__", "0.0")
    assert fingerprint(total) != before


def test_another_folder_and_other_words_reuse_the_kernel(install):
    first = install()
    assert first(0.0) == 111
    assert compiled(first)
    for edit in ("Words.", "Other\n    words."), ("UNUSED = 5", "\n\n# moved\nUNUSED = 6"):
        again = install(*edit)
        assert again(0.0) == 111
        assert not compiled(again)


def test_a_damaged_file_is_compiled_again_and_replaced(install, tmp_path):
    install()(0.0)
    (file,) = tmp_path.glob("cache/*/upgraded.total-*")
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 1
    file.write_bytes(content)
    for compiles in True, False:
        total = install()
        assert total(0.0) == 111
        assert compiled(total) == compiles


def test_a_full_quota_is_not_fatal(install, tmp_path, monkeypatch, caplog):
    def full(descriptor):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr("os.fsync", full)
    with caplog.at_level(logging.DEBUG, "phasestream.compiler"):
        assert install()(0.0) == 111
    assert "quota" in caplog.text
    assert not list(tmp_path.glob("cache/*/*"))


def test_old_files_of_a_kernel_are_removed(install, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_KEPT", 1)
    install()(0.0)
    install("STEP = 1.0", "STEP = 2.0")(0.0)
    assert len(list(tmp_path.glob("cache/*/upgraded.total-*"))) == 1


def test_every_kernel_of_the_project_can_be_cached():
    keys = set()
    for package in phasestream, phasestream_fitting:
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            members = vars(importlib.import_module(found.name)).values()
            members = [getattr(one, "kernel", one) for one in members]  # of a deferred one
            keys |= {fingerprint(one) for one in members if isinstance(one, Dispatcher)}
    assert len(keys) > 40
