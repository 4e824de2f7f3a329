"""From a recipe to simulated years."""
