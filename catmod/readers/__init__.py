"""Readers."""

from pathlib import Path

from catmod.data.sites import Sites

COMPONENTS = ()


def read_sites(path: Path) -> Sites:
    raise NotImplementedError
