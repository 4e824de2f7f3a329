"""Run in CLIMADA's own environment: HAZARD.h5 EXPOSURE.csv CURVE.csv OUT.json."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from climada.engine import ImpactCalc
from climada.entity import Exposures, ImpactFunc, ImpactFuncSet
from climada.hazard import Hazard

hazard = Hazard.from_hdf5(sys.argv[1])
hazard.check()
locations, curve = map(pd.read_csv, sys.argv[2:4])
exposures = Exposures(
    lon=locations["lon"],
    lat=locations["lat"],
    value=locations["value"],
    data={f"impf_{hazard.haz_type}": np.ones(len(locations), int)},
)
function = ImpactFunc(
    haz_type=hazard.haz_type,
    id=1,
    intensity=curve["intensity"].to_numpy(float),
    mdd=curve["damage_ratio"].to_numpy(float),
    paa=np.ones(len(curve)),
    intensity_unit=hazard.units,
)
impact = ImpactCalc(exposures, ImpactFuncSet([function]), hazard).impact(save_mat=False)
result = {
    "event_id": impact.event_id.tolist(),
    "loss": impact.at_event.tolist(),
    "average": float(impact.aai_agg),
    "last_date": hazard.get_event_date()[-1],
}
Path(sys.argv[4]).write_text(json.dumps(result))
