"""The readers of agencies' own formats keep the contract, on files as published."""

import pytest

import catmod
from catmod.core.registry import installed
from catmod.testing import check_reader

FILES = {
    "agency": ("agency_files/72429793812.csv", {}),
    "netcdf": ("celtic_sea_era5/1979_1.nc", {"variables": ["swh"], "months": [2, 3]}),
    "ndbc": ("gulf_buoy_42040/*2005*", {"position": [-88.2, 29.2]}),
    "hwind": ("isaac_hwind/*_082[78]_*", {"tracks": "tracks/ebtrk_atlc_1988_2015.txt"}),
}


@pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
@pytest.mark.parametrize("name", FILES)
@pytest.mark.integration
def test_reader(name, shared, monkeypatch):
    monkeypatch.chdir(shared / "data")
    path, options = FILES[name]
    check_reader(installed().get(catmod.Reader, name)(path=path, **options))
