"""Exporters."""

COMPONENTS = ()
