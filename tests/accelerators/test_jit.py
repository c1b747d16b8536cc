import importlib.util
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from lqopt import datasets, imaging
from lqopt.accelerators import block_step, head_start, jit

SOURCE = """from lqopt.accelerators.jit import kernel
@kernel
def scale(x):
    return {} * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a kernel afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    (tmp_path / "scaling.py").write_text(SOURCE.format(2))

    def load():
        spec = importlib.util.spec_from_file_location("scaling", tmp_path / "scaling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "scaling", module)
        spec.loader.exec_module(module)
        return module.scale

    return load


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_rebuilt(load, tmp_path, pattern):
    load()(1)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:40])
    assert load()(4) == 8
    again = load()
    assert (again(4), sum(again.stats.cache_hits.values())) == (8, 1)


def test_a_full_cache_is_skipped_and_serves_no_older_code(load, tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    load()(1)
    (tmp_path / "scaling.py").write_text(SOURCE.format(30))
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert [load()(1), load()(1)] == [30, 30]


def test_a_change_to_another_accelerator_outdates_the_cache(load, monkeypatch):
    load()(1)
    monkeypatch.setattr("lqopt.accelerators.jit._checksum", lambda: 0)
    again = load()
    assert (again(4), sum(again.stats.cache_hits.values())) == (8, 0)


def test_a_kernel_waits_for_whoever_is_filling_its_cache(load):
    scale, other = load(), load()
    assert jit.is_uncached(scale)
    jit.load_after(scale, lambda: other(1))
    assert (scale(4), sum(scale.stats.cache_hits.values())) == (8, 1)
    assert not jit.is_uncached(load())


def test_the_head_start_compiles_what_restore_calls(monkeypatch):
    types, sweep = [], block_step.sweep
    monkeypatch.setattr(
        block_step, "sweep", lambda *a: types.append(tuple(map(numba.typeof, a))) or sweep(*a)
    )
    head_start.compile_block_step()
    imaging.restore(datasets.salt_and_pepper(datasets.photograph()[:64, :64], seed=0)[0])
    assert len(types) > 1 == len(set(types))
