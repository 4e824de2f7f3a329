"""The marginals: wind speed as a power of a Gaussian or a hybrid variable."""
