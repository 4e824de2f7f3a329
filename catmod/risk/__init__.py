"""What it costs: losses, real storms, calibration and the exports to loss engines."""
