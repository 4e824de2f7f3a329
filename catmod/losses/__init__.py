"""Losses."""

COMPONENTS = ()
