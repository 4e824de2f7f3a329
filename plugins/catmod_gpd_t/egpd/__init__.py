"""Marginal `egpd`: the extended generalised Pareto distribution, on the surfaces of `gpd`."""

from catmod_gpd_t.egpd.marginal import Egpd

__all__ = ["Egpd"]
