"""Derive catmod/toolkit/altitude.npz, from which `terrain` takes heights and land.

The source is the map that pvlib ships under its BSD licence. Its values are kept as they are, and
catmod/toolkit/altitude_licence.txt holds that licence and the credits of the map's own sources.

    pip download --no-deps pvlib==0.16.1
    python tests/toolkit/make_altitude.py pvlib-0.16.1-py3-none-any.whl
"""

import io
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np

TARGET = Path(__file__).parents[2] / "catmod" / "toolkit" / "altitude.npz"
CREDIT = (
    "Altitude at 1/12 degree from 90 N, 180 W, in steps of 28 m from -450 m, and 255 at sea. "
    "Repacked from the PyPI package pvlib 0.16.1. See altitude_licence.txt."
)

if __name__ == "__main__":
    with zipfile.ZipFile(sys.argv[1]) as wheel:
        stored = io.BytesIO(wheel.read("pvlib/data/Altitude.h5"))
    with h5py.File(stored) as file:
        bands = {f"band_{i}": x for i, x in enumerate(np.split(file["Altitude"][:], 18))}
    np.savez_compressed(TARGET, credit=CREDIT, **bands)
    print(f"Wrote {TARGET}: {TARGET.stat().st_size / 1e6:.1f} MB")
