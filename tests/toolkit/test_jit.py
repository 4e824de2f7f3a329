from numba.core.caching import CacheImpl

from catmod.toolkit.jit import compiled


def double(value):
    return 2 * value


def test_a_loop_compiles_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    function = compiled()(double)
    assert function(2) == 4 and function.stats.cache_path is None
