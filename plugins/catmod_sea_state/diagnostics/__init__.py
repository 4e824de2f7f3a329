"""Checks and report sections for sea states."""
