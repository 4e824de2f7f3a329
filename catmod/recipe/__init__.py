"""Recipes: TOML files, or dicts of the same shape, that say what to fit and simulate."""

from catmod.recipe.parsing import read_observations
from catmod.recipe.recipe import Recipe, RecipeLike

__all__ = ["Recipe", "RecipeLike", "read_observations"]
