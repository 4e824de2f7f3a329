"""Semivariograms: estimating, fitting, judging and simulating them."""
