"""Marginal `gpd`: generalised Pareto tails whose parameters are smooth surfaces."""

from catmod_gpd_t.gpd.marginal import Gpd

__all__ = ["Gpd"]
