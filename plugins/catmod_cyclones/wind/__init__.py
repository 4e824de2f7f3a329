"""The wind field of a cyclone, and its residuals against analyses."""
