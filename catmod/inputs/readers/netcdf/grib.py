"""GRIB, which cfgrib turns into NetCDF for the reader.

That runs in a process of its own: ecCodes brings its own builds of
libraries that pyproj and netCDF4 also load, and a damaged message can abort it.
"""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from catmod.core.errors import CatmodError

GRIB_SUFFIXES = (".grib", ".grb", ".grib2", ".grb2")
_CONVERT = """
import sys, cfgrib
options = {"indexpath": "", "errors": "raise"}
parts = cfgrib.open_datasets(sys.argv[1], backend_kwargs=options, decode_timedelta=True)
for number, part in enumerate(parts):
    part.to_netcdf(f"{sys.argv[2]}/{number}.nc")
"""


def is_grib(local: Path) -> bool:
    """Whether a file opens with a GRIB message, or with a bulletin's heading and then one."""
    with local.open("rb") as file:
        start = file.read(128)
    return start[:4] == b"GRIB" or (local.suffix.lower() in GRIB_SUFFIXES and b"GRIB" in start)


def as_netcdf(path: Path, local: Path, folder: Path) -> list[Path]:
    """Write a GRIB file into `folder`, as a NetCDF file for each level and kind of step."""
    if not find_spec("cfgrib"):
        raise CatmodError(
            f"{path} is GRIB, which needs `pip install 'catmod[grib]'`. Or download NetCDF."
        )
    command = [sys.executable, "-P", "-c", _CONVERT, str(local), str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode or not (parts := sorted(folder.glob("*.nc"))):
        cause = (done.stderr.strip().splitlines() or ["it holds no field"])[-1]
        raise CatmodError(f"{path}: cannot read this GRIB file ({cause}). Download it again.")
    return parts
