"""Reading an Oasis model back. Oasis itself answers most of these faults with wrong losses."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from catmod.core.data.nesting import load_json
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log
from catmod.risk.exporters.oasis import layouts
from catmod.risk.exporters.oasis.footprint_files import FORMS, require
from catmod.risk.exporters.oasis.hazard import Footprints, Selection, occurrences
from catmod.risk.exporters.oasis.lookup import site_step, site_table
from catmod.risk.exporters.oasis.oed_files import check_files
from catmod.risk.losses.bins import Bins
from catmod.risk.losses.building_classes import CurveRules
from catmod.risk.losses.exposure import read_portfolio
from catmod.risk.losses.exposure_tables import read_exposure
from catmod.risk.losses.oed import location_field
from catmod.risk.losses.setting import loss_setting, percentile_98
from catmod.risk.losses.site_winds import site_wind
from catmod.store.eventset.manifest import Part
from catmod.store.eventset.parallel import map_parts
from catmod.store.eventset.reading import EventSet

_SUM_TOLERANCE = 1e-5


def check_model(event_set: EventSet, folder: Path, locations: bool) -> None:
    """Raise `CatmodError` at the first fault in the model's files.

    With `locations`, also check the OED files, and warn of locations that can have no loss.
    """
    data, keys = folder / layouts.MODEL_DATA, folder / layouts.KEYS_DATA
    steps = load_json((keys / layouts.LOOKUP).read_bytes())["step_definition"]
    peril = steps["perils"]["parameters"]["model_perils_covered"][0]
    reach_km = steps["area_peril"]["parameters"].get("max_distance_km", 0.0)
    same = steps["area_peril"] == site_step(event_set.sites, reach_km)
    require(same, layouts.LOOKUP, "its grid is not the event set's")
    same = pd.read_parquet(keys / layouts.SITES).equals(site_table(event_set.sites))
    require(same, layouts.SITES, "its sites are not the event set's")
    used = _check_dictionary(keys / layouts.VULNERABILITY_IDS, steps["vulnerability"], peril)
    selection = _selection(event_set, data, keys, peril, "omitted_errors" in steps)
    _check_vulnerability(data, selection, used)
    with_rows = _check_footprints(event_set, data, selection)
    _check_events(event_set, data, with_rows if selection.pruned else None)
    if locations and (folder / layouts.LOCATIONS).exists():
        exposure, units = read_exposure(folder / layouts.LOCATIONS), event_set.hazard.units[0]
        rules = CurveRules.read(keys / layouts.VULNERABILITY_IDS, peril, exposure)
        found = read_portfolio(exposure, event_set.sites, units, peril, reach_km, rules)
        fault = "it has locations at sites whose footprints were left out for another portfolio"
        require(selection.wanted[found.values > 0], layouts.LOCATIONS, fault)
    if locations:
        check_files(folder)


def _selection(event_set: EventSet, data: Path, keys: Path, peril: str, omits: bool) -> Selection:
    bins, _ = Bins.read(data / layouts.BINS, event_set.hazard.units[0], peril)
    wanted = np.ones(len(event_set.sites), dtype=bool)
    if omits:
        wanted[pd.read_parquet(keys / layouts.OMITTED_SITES)["area_peril_id"] - 1] = False
    if not (data / layouts.SELECTION).exists():
        return Selection(bins, wanted)
    stated = load_json((data / layouts.SELECTION).read_bytes())
    reference = percentile_98(loss_setting(event_set)) if stated["relative"] else None
    wind = site_wind(loss_setting(event_set), stated["wind"]) if "wind" in stated else None
    reference = wind.reference if wind else reference
    return Selection(bins, wanted, stated["lowest"], reference, stated["pruned"], wind)


def _check_footprints(event_set: EventSet, folder: Path, selection: Selection) -> Array:
    """Compare every row with the event set's, and give the events that have any."""
    present = {path.name for path in folder.glob("footprint*") if path.suffix != ".csv"}
    forms = [form for form in FORMS.values() if set(form.names) == present]
    shown = ", ".join(sorted(present)) or "no footprint"
    require(bool(forms), layouts.MODEL_DATA, f"it holds {shown}, not one whole form of footprint")
    stored, bins = forms[0](folder), selection.bins
    name, (bin_count, event_ids) = stored.names[0], stored.open()
    require(bin_count >= bins.numbers[-1], name, f"its count of bins is not {layouts.BINS}'s")

    def check(part: Part) -> int:
        count = 0
        for wanted, _ in selection.footprints(event_set, part):
            if wanted.rows.size:
                _compare(stored.read(wanted.event_id), wanted, bins, name)
                count += wanted.event_id.size
        return count

    found = sum(map_parts(event_set, check, "Verifying years"))
    require(found == event_ids.size, stored.names[1], "it has rows that the event set lacks")
    return event_ids


def _compare(stored: Footprints, wanted: Footprints, bins: Bins, name: str) -> None:
    cells = "its rows are not the set's events and sites, once each in order"
    require(
        [np.array_equal(*pair) for pair in zip(stored[:2], wanted[:2], strict=True)], name, cells
    )
    if np.array_equal(stored.rows.view(layouts.INT), wanted.rows.view(layouts.INT)):
        return
    require(stored.rows["areaperil_id"] == wanted.rows["areaperil_id"], name, cells)
    known = np.isin(stored.rows["intensity_bin_id"], bins.numbers)
    require(known, name, f"a bin is not {bins.numbers[0]} to {bins.numbers[-1]}")
    require(stored.rows["probability"] == 1, name, "a cell's probabilities do not add up to 1")
    require(False, name, f"a peak is not in its bin of {layouts.BINS}")


def _take(file: BinaryIO, layout: np.dtype, count: int) -> Array:
    content = file.read(count * layout.itemsize)
    require(len(content) == count * layout.itemsize, Path(file.name).name, "it is cut short")
    return np.frombuffer(content, layout)


def _check_events(event_set: EventSet, folder: Path, listed: Array | None) -> None:
    name, years = layouts.OCCURRENCE, event_set.years
    with (folder / layouts.EVENTS).open("rb") as events, (folder / name).open("rb") as occurrence:
        header = _take(occurrence, layouts.INT, 2) == [layouts.DATES_IN_DAYS, years]
        require(header, name, f"its header does not count the set's {years:,} years")
        for wanted in occurrences(event_set, listed):
            ids = _take(events, layouts.INT, wanted.size)
            same = (ids == wanted["event_id"]) & (ids > 0)
            require(same, layouts.EVENTS, "its ids are not the set's, from 1")
            rows = _take(occurrence, layouts.OCCURRENCE_ROW, wanted.size)
            timed = (rows == wanted) & (rows["period_no"] >= 1) & (rows["period_no"] <= years)
            require(timed, name, "it does not put each event in its year, from 1, and on its day")
        for file in (events, occurrence):
            require(not file.read(1), Path(file.name).name, "it has rows that the event set lacks")
    periods = np.fromfile(folder / layouts.RETURN_PERIODS, layouts.INT)
    usable = np.diff(periods, prepend=years + 1, append=0) < 0
    require(usable, layouts.RETURN_PERIODS, f"its periods do not fall from {years:,} years to 1")


def _check_dictionary(path: Path, step: dict[str, Any], peril: str) -> Array:
    """The dictionary may be the user's own. Give the ids that it uses for the peril."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False).rename(columns=str.lower)
    if "peril_id" in table:
        named, table = sorted(set(table["peril_id"])), table[table["peril_id"] == peril]
        if table.empty:
            raise CatmodError(
                f"{path.name} is for {', '.join(named)} and the model for {peril}, so Oasis would "
                "find no vulnerability. Export it again with --peril."
            )
    joined = [name for name in table.columns if name in step["columns"]]
    unread = [name for name in table.columns if name not in [*joined, "vulnerability_id"]]
    fault = None
    if table.duplicated(joined).any():
        fault = (
            f"several rows have the same {', '.join(joined)}, which is all that the lookup reads"
            + (f". It does not read {', '.join(unread)}" if unread else "")
        )
    elif fields := [name for name in unread if location_field(name) and table[name].any()]:
        fault = f"the lookup does not read its column '{fields[0]}'"
    elif step["type"] == "merge" and table[joined].isin(["", "*"]).any(axis=None):
        fault = "it has blanks, which Oasis's own join matches with nothing"
    if fault:
        raise CatmodError(
            f"{path.name}: {fault}, so Oasis would choose wrong curves. Export again with "
            "--vulnerability-dict and this file."
        )
    return np.unique(table["vulnerability_id"].astype(int))


def _read_rows(path: Path, layout: np.dtype, offset: int = 0) -> Array:
    """A binary file's rows, or else those of the CSV that Oasis would fall back on."""
    if path.exists():
        return np.fromfile(path, layout, offset=offset)
    return np.loadtxt(path.with_suffix(".csv"), layout, delimiter=",", skiprows=1, ndmin=1)


def _check_vulnerability(folder: Path, selection: Selection, used: Array) -> None:
    """These two files may be the user's own, so any sound table passes."""
    name, path, bins = layouts.VULNERABILITY, folder / layouts.VULNERABILITY, selection.bins
    if path.with_suffix(".idx").exists():
        log.info("%s is not checked, as it has an index", name)
        return
    if not (path.exists() or path.with_suffix(".csv").exists()):
        return
    rows = _read_rows(path, layouts.VULNERABILITY_ROW, layouts.INT.itemsize)
    damage = _read_rows(folder / layouts.DAMAGE_BINS, layouts.DAMAGE_BIN_ROW)
    count = np.fromfile(path, layouts.INT, 1).sum() if path.exists() else damage.size
    numbered = np.array_equal(damage["bin_index"], np.arange(1, count + 1))
    require(numbered, layouts.DAMAGE_BINS, f"its bins are not those that {name} counts, from 1")
    known = (rows["damage_bin_id"] >= 1) & (rows["damage_bin_id"] <= damage.size)
    require(known & (rows["intensity_bin_id"] >= 1), name, "it names a bin that does not exist")
    rows = rows[np.isin(rows["vulnerability_id"], used)]
    rows = rows[np.isin(rows["intensity_bin_id"], bins.numbers)]
    place = np.searchsorted(bins.numbers, rows["intensity_bin_id"])
    cell = np.searchsorted(used, rows["vulnerability_id"]) * len(bins) + place
    wrong = ~(
        abs(np.bincount(cell, rows["probability"], used.size * len(bins)) - 1) <= _SUM_TOLERANCE
    )
    curve, first = divmod(int(wrong.argmax()), len(bins))
    require(
        ~wrong,
        name,
        f"the probabilities of vulnerability {used[curve]} in intensity bin {bins.numbers[first]} "
        "do not add up to 1",
    )
    harmful = (damage["bin_to"][rows["damage_bin_id"] - 1] > 0) & (rows["probability"] > 0)
    fault = "it gives damage in bins whose footprints were left out for another curve"
    require(place[harmful] + 1 >= selection.lowest, name, fault)
