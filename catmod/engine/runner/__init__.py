"""Simulating a recipe's years into an event set."""

from catmod.engine.runner.running import run

__all__ = ["run"]
