"""The mesh, and the fields simulated on it."""

import numpy as np
import pytest

import catmod
from catmod.toolkit.correlation import whittle
from catmod.toolkit.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE, great_circle_km
from catmod_sea_state.spde.dependence import Spde
from catmod_sea_state.spde.elements import Elements
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.parameters import Box, MaternField, shape_matrices
from catmod_sea_state.spde.sampling import MeshSampler
from tests.plugins.sea_state import seas

HEIGHT = catmod.Hazard(variables=("swh",), units=("m",))
BOTH = catmod.Hazard(variables=("swh", "mwp"), units=("m", "s"))


def stated(sites, hazard=HEIGHT, **options):
    return Spde(**options).given(hazard).sampler(sites, hazard.season, 1)


def points(lon, lat):
    return catmod.Sites(name=np.arange(np.size(lon)), lon=lon, lat=lat)


@pytest.mark.parametrize("alpha", [1.6, 2, 3, 3.66])
def test_the_stationary_field_is_matern_across_the_date_line(alpha):
    sites = seas.sea_cells(176, 30, 0.5, 17, 15)
    references = np.array([0, 8, len(sites) // 2])  # a corner, an edge and the middle
    km = great_circle_km(
        sites.lon[references, None], sites.lat[references, None], sites.lon, sites.lat
    )
    matern = whittle(np.sqrt(8 * (alpha - 1)) * km / 600, alpha - 1)
    found = stated(sites, range_km=600, alpha=alpha).correlation(references)
    assert np.abs(found - matern).max() < 0.02


def test_an_anisotropic_field_is_matern_on_the_deformed_map():
    sites = seas.sea_cells(-143, -3, 0.25, 25, 25)
    h = np.log([130.0**2, 80.0**2, 3.0])
    field = MaternField(deformation=h.reshape(3, 1, 1), alpha=3, nugget=0, barrier=1)
    middle = len(sites) // 2
    offsets = KM_PER_DEGREE * np.array(
        [sites.lon - sites.lon[middle], sites.lat - sites.lat[middle]]
    )
    distance = np.sqrt((offsets * np.linalg.solve(shape_matrices(h[:, None])[0], offsets)).sum(0))
    found = seas.sampler(sites, [field]).correlation(np.array([middle]))[0]
    assert np.abs(found - whittle(distance, 2)).max() < 0.02
    assert 45 < field.ellipses(Box.around(sites), sites.lon, sites.lat)[2][0] < 90


def test_the_variance_is_one_up_to_the_coast_and_between_nodes():
    cells = seas.sea_cells(-12, 49, 0.75, 16, 12)
    fields = [seas.wavy_field(1, 2, 600, 3.66, 0.02), seas.wavy_field(2, 2, 400, 1.6, 0.1)]
    sites = points(np.r_[cells.lon, cells.lon + 0.3], np.r_[cells.lat, cells.lat - 0.2])
    mesh = Mesh.around(cells, 83, 700)
    sampler = MeshSampler(mesh, Box.around(cells), fields, seas.wavy(3, 2, 2.0), sites)
    every = np.arange(len(sites))
    assert mesh.land.sum() > 50
    for variable in (0, 1):
        assert np.abs(sampler.correlation(every, variable, variable).diagonal() - 1).max() < 1e-4

    scores, count = seas.draw(sampler, 4000), 4000
    # Five standard errors, which are √(2/n) for a variance and at most √(1/n) for a correlation.
    assert np.abs(scores.var(axis=1) - 1).max() < 5 * np.sqrt(2 / count)
    sample = np.corrcoef(np.hstack(scores).T)[: len(sites)]
    exact = np.hstack([sampler.correlation(every, 0, 0), sampler.correlation(every, 0, 1)])
    assert np.abs(sample - exact).max() < 5 / np.sqrt(count)
    assert np.abs((scores[:, 1:] * scores[:, :-1]).mean(axis=1)).max() < 5 / np.sqrt(count)


def test_land_is_a_barrier():
    sites = seas.sea_cells(-40, 20, 0.5, 13, 17)
    sites = sites.take(sites.lon != -37)  # a wall from edge to edge
    here, beyond = (
        np.flatnonzero((sites.lon == lon) & (sites.lat == 24)) for lon in (-37.5, -36.5)
    )
    walled, open_sea = (
        stated(sites, range_km=400, barrier=barrier, mesh_km=55).correlation(here)[0, beyond[0]]
        for barrier in (0.1, 1)
    )
    assert walled < 0.1 and open_sea > 0.7


def test_like_fields_have_the_correlation_that_rho_states():
    sites = seas.sea_cells(-40, 20, 1, 5, 5)
    sampler = stated(sites, BOTH, range_km=500, rho=-0.98, mesh_km=111)
    expected = -0.98 / np.hypot(1, 0.98)
    np.testing.assert_allclose(sampler.cross_correlation(np.arange(25)), expected, atol=1e-4)


def test_unlike_fields_have_the_closed_form_cross_correlation():
    """With the same κ it is h · √((α - 1)(β - 1)) / ((α + β) / 2 - 1)."""
    ranges = tuple(100 * np.sqrt(8 * (np.array([2.5, 4.5]) - 1)))
    sampler = stated(points([-30], [20]), BOTH, range_km=ranges, alpha=(2.5, 4.5), rho=1)
    expected = np.sqrt(1.5 * 3.5) / 2.5 / np.sqrt(2)
    assert sampler.cross_correlation(np.array([0]))[0] == pytest.approx(expected, abs=0.005)


def test_another_nugget_keeps_the_underlying_field():
    sites = seas.sea_cells(-40, 20, 1, 5, 5)
    model = Spde(range_km=500, mesh_km=111).given(HEIGHT)
    smooth, mixed, noise = (
        seas.draw(model.with_nugget(nugget).sampler(sites, HEIGHT.season, 1), 40)
        for nugget in (0, 0.36, 1)
    )
    np.testing.assert_allclose(mixed, 0.8 * smooth + 0.6 * noise, atol=1e-5)


def test_windows_do_not_change_the_fields():
    sampler = stated(seas.sea_cells(-40, 20, 1, 4, 4), range_km=500, mesh_km=111)
    windows = [range(start, min(start + 7, 75)) for start in range(0, 75, 7)]
    pieces = np.concatenate(list(sampler.draw(np.random.default_rng(1), windows)), axis=1)
    np.testing.assert_array_equal(pieces, seas.draw(sampler, 75))


def test_a_global_mesh_closes_round_the_sphere():
    grid = catmod.Grid(west=0, south=-90, lon_step=10, lat_step=10, columns=36, rows=19)
    sites = catmod.Sites.on_grid(grid)
    mesh = Mesh.around(sites, 1112, 5000)
    area = Elements(mesh, Box.around(sites)).area.sum()
    assert len(mesh.triangles) == 2 * len(mesh) - 4  # Euler's formula for a closed surface
    assert area == pytest.approx(4 * np.pi * EARTH_RADIUS_KM**2, rel=0.01)
    np.testing.assert_allclose(mesh.projector(sites).sum(axis=1), 1)


def test_sites_off_the_mesh_and_impossible_meshes_are_refused():
    sites = seas.sea_cells(-40, 20, 1, 5, 5)
    with pytest.raises(catmod.CatmodError, match="outside the mesh"):
        Mesh.around(sites, 111, 500).projector(points([140], [-22]))
    with pytest.raises(catmod.CatmodError, match="larger `mesh_km`"):
        stated(sites, range_km=500, mesh_km=0.01)
