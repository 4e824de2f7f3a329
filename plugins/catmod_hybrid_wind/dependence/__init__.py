"""The dependences: Gaussian fields on several time scales, with or without anomalies."""
