"""Validation."""

COMPONENTS = ()
