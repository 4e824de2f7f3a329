"""What a fitted wind model says without being simulated, and its pages of the report."""
