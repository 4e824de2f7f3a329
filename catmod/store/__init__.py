"""The things on disk: the model and the event set."""
