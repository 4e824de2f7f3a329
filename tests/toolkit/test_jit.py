import numpy as np
from numba.core.caching import CacheImpl

from catmod.toolkit.jit import compiled, plain_at_first


def double(value):
    return 2 * value


def test_a_loop_compiles_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    function = compiled()(double)
    assert function(2) == 4 and function.stats.cache_path is None


def test_a_loop_takes_over_after_so_many_values():
    either = plain_at_first(lambda _: "plain", 10)(lambda _: "loop")
    assert [either(np.zeros(4)) for _ in range(4)] == ["plain", "plain", "loop", "loop"]
