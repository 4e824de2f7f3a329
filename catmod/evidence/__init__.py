"""How good a model is: validation against its observations, and comparison with others."""
