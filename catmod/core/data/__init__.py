"""The data types that pass between components."""
