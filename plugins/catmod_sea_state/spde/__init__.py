"""Dependence `spde`: non-stationary Matérn fields on a mesh, singly or as a coupled pair."""
