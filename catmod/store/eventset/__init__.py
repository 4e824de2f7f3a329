"""The event set as a folder of Parquet files: its manifest, writing and reading."""
