"""Dependence `empirical`."""

from catmod_gpd_t.empirical.fitting import Empirical

__all__ = ["Empirical"]
