"""catmod's own components keep their contracts, and every marginal goes with every dependence."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod import testing
from catmod.core.registry import installed
from catmod.store.eventset.sites import make_setting
from tests.risk.losses import samples

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
YEARS = 20
VOYAGES = ("fatigue", "broaching")
GULF = {"lon": [-90, -88], "lat": [27, 28.5], "step": 0.5}


def ours(interface, *but):
    own = [e.component for e in installed().entries.values() if e.plugin.startswith("catmod")]
    return [each.name for each in own if issubclass(each, interface) and each.name not in but]


def make(interface, name, **options):
    return installed().get(interface, name)(**options)


@cache
def observations(variables=1):
    """Ten sites in 16 Januaries, raised so that every family of marginal fits them tolerably."""
    sample = testing.sample_observations(variables, years=16, months=[1]).at_sites(
        np.arange(0, 20, 2)
    )
    sites = sample.sites
    in_the_gulf = catmod.Sites(name=sites.name, lon=sites.lon - 98, lat=sites.lat - 23)
    return replace(sample, sites=in_the_gulf, values=sample.values + 10)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Those observations as an [observations] table."""
    folder, sites = tmp_path_factory.mktemp("observations"), observations().sites
    table = pd.DataFrame(observations().values[0], columns="s" + pd.Index(sites.name))
    table.assign(date=observations().times).to_csv(folder / "gusts.csv", index=False)
    samples.write(
        folder / "sites.csv", {"station": table.columns, "lon": sites.lon, "lat": sites.lat}
    )
    files = {"path": folder / "gusts.csv", "sites": folder / "sites.csv"}
    return {**files, "units": "m/s", "months": [1]}


@pytest.fixture(scope="module")
def fitted_together(source):
    return cache(lambda *names: catmod.fit({"observations": source, **pair(*names)}))


@pytest.mark.parametrize("name", ours(catmod.Marginal, "wind-residual"))
def test_marginal(name):
    marginal = make(catmod.Marginal, name)
    testing.check_marginal(marginal, observations(max(marginal.variable_counts)))


def test_the_marginal_of_cyclones():
    sample = observations()
    near_the_eye = {"lon": sample.sites.lon + 89, "lat": sample.sites.lat - 28}
    modelled = {"gradient_wind": np.full(sample.values[0].shape, 23.0)}
    analyses = replace(sample, sites=sample.sites.model_copy(update=near_the_eye), extras=modelled)
    testing.check_marginal(make(catmod.Marginal, "wind-residual"), analyses)


@pytest.mark.integration
@pytest.mark.parametrize("name", ours(catmod.Dependence))
def test_dependence(name):
    dependence = make(catmod.Dependence, name)
    testing.check_dependence(dependence, observations(max(dependence.variable_counts)))


@pytest.mark.parametrize("name", ours(catmod.Simulator, "cyclones"))
def test_simulator(name):
    testing.check_simulator(make(catmod.Simulator, name))


@pytest.mark.integration
def test_the_simulator_of_cyclones(root):
    model = catmod.Model.load(root / "event_sets/models/gulf_hurricane")
    testing.check_simulator(make(catmod.Simulator, "cyclones", grid=GULF), model)


@pytest.mark.parametrize("name", VOYAGES)
def test_metric_of_a_voyage(name):
    route = {"waypoints": [[8, 50], [10, 51.5]], "speed_m_s": 5, "waves_from": [240, 240]}
    metric = make(catmod.LossMetric, name, period="Te", **route)
    testing.check_metric(metric, make_setting(samples.WAVES, samples.cells(), np.array(6), "all"))


@pytest.mark.parametrize("name", ours(catmod.LossMetric, *VOYAGES))
def test_metric(name, tmp_path):
    files = {
        "exposure": samples.write(tmp_path / "exposure.csv", samples.portfolio(samples.cells())),
        "vulnerability": samples.write(tmp_path / "curve.csv", samples.CURVE),
    }
    testing.check_metric(make(catmod.LossMetric, name, **files if name == "portfolio-loss" else {}))


@pytest.mark.parametrize("name", ours(catmod.Exporter))
def test_exporter(name):
    testing.check_exporter(make(catmod.Exporter, name))


@pytest.mark.parametrize("name", ours(catmod.Diagnostic))
def test_diagnostic(name):
    testing.check_diagnostic(make(catmod.Diagnostic, name))


def test_table_reader(source):
    testing.check_reader(make(catmod.Reader, "table", **source))


@pytest.fixture(scope="module")
def fitted(source):
    """A model in which one part is the named one, fitted once."""

    @cache
    def fit(kind, name):
        parts = {"marginal": "power-normal", "dependence": "empirical", kind: name}
        return catmod.fit({"observations": source} | {k: {"use": v} for k, v in parts.items()})

    return fit


def pair(marginal, dependence):
    """The recipe's tables, or None if it is refused with a reason."""
    tables = {"marginal": {"use": marginal}, "dependence": {"use": dependence}}
    tables["simulator"] = {"use": "windows", "years": YEARS, "days": 7}
    try:
        catmod.Recipe.load(tables)
    except catmod.CatmodError as refusal:
        assert len(str(refusal).partition("cannot be used with")[2].partition(": ")[2]) > 20
        return None
    return tables


def assert_keeps_the_margins(events):
    season = events.hazard.season
    margins = events.model.marginal.at(events.sites, season)
    expected = margins.season_exceedance(events.setting.threshold).sum() * season.steps_per_year
    counts = events.annual("exceedance_area", "sum")
    # Years are independent, so their own spread gives the standard error; roots tame its skew.
    error = counts.std(ddof=1) / np.sqrt(YEARS) / (2 * np.sqrt(counts.mean()))
    assert np.sqrt(counts.mean()) == pytest.approx(np.sqrt(expected), abs=4 * error)


@pytest.mark.integration
@pytest.mark.parametrize("dependence", ours(catmod.Dependence))
@pytest.mark.parametrize("marginal", ours(catmod.Marginal))
def test_any_pair_simulates_or_is_refused(marginal, dependence, fitted, tmp_path):
    if tables := pair(marginal, dependence):
        one, other = fitted("marginal", marginal), fitted("dependence", dependence)
        recipe = one.recipe | {"dependence": other.recipe["dependence"]}
        replace(one, dependence=other.dependence, recipe=recipe).save(tmp_path / "model")
        stored = {"model": tmp_path / "model", "simulator": tables["simulator"]}
        assert_keeps_the_margins(catmod.run(stored, tmp_path / "events", workers=1))


@pytest.mark.slow
@pytest.mark.parametrize("dependence", ours(catmod.Dependence))
@pytest.mark.parametrize("marginal", ours(catmod.Marginal))
def test_any_pair_is_fitted_together_or_is_refused(marginal, dependence, fitted_together, tmp_path):
    if tables := pair(marginal, dependence):
        recipe = {"model": fitted_together(marginal, dependence), "simulator": tables["simulator"]}
        assert_keeps_the_margins(catmod.run(recipe, tmp_path / "events", workers=1))


@pytest.mark.slow
@pytest.mark.parametrize("dependence", ours(catmod.Dependence))
@pytest.mark.parametrize("marginal", ours(catmod.Marginal, "wind-residual"))
def test_a_stored_marginal_takes_a_new_dependence_as_a_fresh_fit_does(
    marginal, dependence, source, fitted_together, tmp_path
):
    first = "spde" if dependence == "hybrid" else "hybrid"  # both calibrate a tail
    if not (pair(marginal, dependence) and pair(marginal, first)):
        first = "gaussian"
    if pair(marginal, dependence):
        fitted_together(marginal, first).save(tmp_path / "model")
        recipe = {"model": tmp_path / "model", "observations": source}
        swapped = catmod.fit(recipe, dependence=pair(marginal, dependence)["dependence"])
        direct = fitted_together(marginal, dependence)
        levels = [each.return_levels([1, 200]).level for each in (swapped, direct)]
        np.testing.assert_allclose(*levels, rtol=1e-6)
        assert swapped.dependence.summary() == {
            name: value if isinstance(value, str) else pytest.approx(value, rel=1e-4)
            for name, value in direct.dependence.summary().items()
        }


@pytest.mark.slow
@pytest.mark.parametrize("dependence", ours(catmod.Dependence))
def test_cyclones_take_any_dependence_or_refuse_it(dependence, fitted, root, tmp_path):
    """Their marginal is refused above, as it does not go with `windows`."""
    gulf = catmod.Model.load(root / "event_sets/models/gulf_hurricane")
    other = fitted("dependence", dependence)
    recipe = gulf.recipe | {"dependence": other.recipe["dependence"]}
    swapped = replace(gulf, dependence=other.dependence, recipe=recipe, replicates=())
    swapped.save(tmp_path / "model")
    stored = {"model": tmp_path / "model", "simulator": {"use": "cyclones", "grid": GULF}}
    try:
        events = catmod.run(stored, tmp_path / "events", years=10, workers=1)
    except catmod.CatmodError as refusal:
        # Whether `spde` runs on through time is known only once it is fitted.
        partner = "'cyclones'" if dependence == "spde" else f"dependence '{dependence}'"
        assert f"cannot be used with {partner}: " in str(refusal)
    else:
        assert 17.5 < events.footprints().iloc[:, -1].max() < 100
