"""How far a portfolio's losses would move, had the model been fitted to other years."""
