"""Drawing the latent field: Gaussian moving averages, plus drifting anomalies."""
