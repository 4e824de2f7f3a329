"""Dependence `max-stable`."""

from catmod_gpd_t.max_stable.fitting import MaxStable

__all__ = ["MaxStable"]
