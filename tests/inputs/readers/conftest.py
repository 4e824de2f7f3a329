import warnings

import pytest

import catmod


@pytest.fixture(autouse=True)
def _no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", catmod.CatmodWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    """Read the text of a table of gusts at the stations A, B and 007."""
    sites = write("station,lon,lat\nA,8,50\nB,9,51\n007,9,51\n", "sites.csv")

    def read(content, **options):
        path = write(content, "gusts.csv") if isinstance(content, str | bytes) else content
        return catmod.read_observations(path, **{"sites": sites, "units": "m/s", **options})

    return read
