"""Numerical tools that plugins share. Import each from its own module."""
