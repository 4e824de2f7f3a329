"""Plots on Matplotlib axes: the objects' `plot_` methods, and the drawing of the report."""
