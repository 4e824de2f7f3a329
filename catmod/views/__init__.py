"""Showing things: plots, the report and what `catmod inspect` prints."""
