"""Dependence `student-t` and `gaussian`."""

from catmod_gpd_t.elliptical.options import Gaussian, StudentT

__all__ = ["Gaussian", "StudentT"]
