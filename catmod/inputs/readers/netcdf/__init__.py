"""Gridded series in NetCDF, by the CF conventions."""
