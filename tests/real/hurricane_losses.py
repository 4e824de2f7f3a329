"""The manual's exposure for US hurricanes, and a historical set's losses beside recorded ones."""

import pandas as pd

DOLLARS_A_HEAD = 200_000


def counties(shared):
    """The mainland's counties, with a `value` in $ billion and FEMA's expected annual loss."""
    table = pd.read_csv(shared / "data/exposure/us_counties.csv", dtype={"fips": str})
    fema = pd.read_csv(shared / "data/industry_losses/fema_nri_counties.csv", dtype={"fips": str})
    table = table.query("-107 < longitude < -66 and latitude > 24")
    table = table.merge(fema[["fips", "hurricane_eal_usd"]], how="left")
    table = table.rename(columns={"longitude": "lon", "latitude": "lat", "state_name": "region"})
    value, expected = table["population"] * DOLLARS_A_HEAD / 1e9, table["hurricane_eal_usd"] / 1e9
    return table[["fips", "lon", "lat", "region"]].assign(value=value, fema=expected)


def recipe(model, table, **simulator):
    sites = table[["fips", "lon", "lat"]].rename(columns={"fips": "station"})
    return {"model": model, "simulator": {"use": "cyclones", "sites": sites, **simulator}}


def by_storm(shared, past, losses):
    """Weinkle et al.'s storms, with their `normalised` loss and the members' mean `modelled`."""
    events = past.events().assign(modelled=losses.events["loss"].to_numpy())
    named, number = events["name"] != events["source"], events["source"].str[2:4].str.lstrip("0")
    key = events["source"].str[4:] + "_" + events["name"].where(named, number)
    table = pd.read_csv(shared / "data/industry_losses/us_hurricanes_weinkle_2018.csv")
    table = table.dropna(subset="Year").replace("1964_Isabel", "1964_Isbell")
    modelled = events.groupby(key)["modelled"].mean()[table["Storm ID"]].to_numpy()
    found = table[["Storm ID", "Storm Name", "Catgeory"]].set_axis(
        ["id", "name", "category"], axis=1
    )
    return found.assign(normalised=table["Normalized PL 2018"] / 1e9, modelled=modelled)


def within_three(storms):
    """The share of the storms over $1bn whose loss is modelled within a factor of 3."""
    large = storms[storms["normalised"] > 1]
    return (large["modelled"] / large["normalised"]).between(1 / 3, 3).mean()


def by_county(table, losses):
    """The counties for which FEMA expects a loss, with the modelled `aal`."""
    aal = losses.groups.set_index(losses.groups["fips"].astype(str).str.zfill(5))["aal"]
    return table.assign(aal=table["fips"].map(aal)).query("fema > 0")
