"""Simulator `cyclones`, and how its catalogues are judged."""
