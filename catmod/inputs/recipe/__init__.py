"""Recipes: TOML files, or dicts of the same shape, that say what to fit and simulate."""

from catmod.inputs.recipe.parsing import read_observations
from catmod.inputs.recipe.recipe import PartLike, Recipe, RecipeLike

__all__ = ["PartLike", "Recipe", "RecipeLike", "read_observations"]
