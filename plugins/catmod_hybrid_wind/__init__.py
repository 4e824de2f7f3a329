"""A catmod plugin."""
