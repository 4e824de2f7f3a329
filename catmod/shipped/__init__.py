"""Where a wheel has the recipes and models of event_sets/, by `package-dir` in pyproject.toml."""
