"""Run in Oasis's own environment: what ods_tools makes of each model folder that is named."""

import json
import sys
from pathlib import Path

from ods_tools.oed import OedExposure

found, schema = {}, None
for folder in map(Path, sys.argv[1:]):
    try:
        files = {each: folder / f"{each}.csv" for each in ("location", "account")}
        book = OedExposure(**{k: v for k, v in files.items() if v.exists()}, oed_schema_info=schema)
        schema = book.oed_schema  # the latest, which is slow to load
        book.check()
        totals = [book.location.dataframe["BuildingTIV"].sum()]
        totals += [book.account.dataframe["LayerLimit"].sum()] if book.account else []
        found[folder.name] = [float(each) for each in totals]
    except Exception as error:
        found[folder.name] = f"{type(error).__name__}: {error}"
print(json.dumps(found))
