"""Every way of simulating gives the correlation of equation (3.4) and unit variance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catmod import Grid, Sites
from catmod.toolkit._box_muller import KEYS_APART, fill
from catmod.toolkit._floors import SITES_A_BLOCK, _lowest
from catmod.toolkit._scanning import _above, above
from catmod.toolkit.correlation import CoxIsham, rotated
from catmod.toolkit.fields import FieldWithNugget, Grain, space_time_field
from catmod.toolkit.fields._bands import _shared_shapes
from catmod.toolkit.fields._exact import ExactField
from catmod.toolkit.fields._kernels import gather, sum_and_unfold
from catmod.toolkit.fields._modes import TimeFactors
from catmod.toolkit.fields._spectral import ScatteredField, grid_field
from catmod.toolkit.fields._tiles import WIDTH, unfold_in_tiles
from catmod.toolkit.fields._waves import RandomWaves
from catmod.toolkit.footprints import _room
from catmod.toolkit.geometry import KM_PER_DEGREE, Projection
from tests.plugins.gpd_t.reference import equation_3_4

EQUATOR = Projection(lon=0, lat=0)
BENCHMARK = {"ranges": (30, 11), "kappa": 0.8}


def correlation(ranges, kappa, angle=0, dispersion=1):
    squares = np.square(ranges)
    return CoxIsham(rotated(squares, angle), kappa, rotated(squares * dispersion, angle))


def kilometre_grid(columns, rows):
    step = 1 / KM_PER_DEGREE
    grid = Grid(west=0, south=0, lon_step=step, lat_step=step, columns=columns, rows=rows)
    return Sites.on_grid(grid)


def implied_covariance(field, velocity, east, north, first, second):
    """What the planned modes give between two steps, free of sampling error."""
    total = 0
    for modes, drift in field.lattice.plan(np.array(velocity, dtype=float)):
        factors = field.lattice.times.factors
        persistence = (factors[:, first] * factors[:, second]).sum(axis=1)
        mass = modes.amplitude**2 * persistence[modes.level]
        shift = np.array(drift) * (second - first)
        along_x = np.exp(1j * np.outer(modes.kx, east - shift[0]))
        along_y = np.exp(1j * np.outer(north - shift[1], modes.ky))
        total = total + (along_y @ mass[0] @ along_x + along_y.conj() @ mass[1] @ along_x).real
    return total


@pytest.mark.parametrize(
    ("model", "size", "steps", "velocities"),
    [
        (BENCHMARK, (300, 300), 3, [(0, 0), (80, 0), (181.5, 0), (-260, 40), (5000, 0)]),
        ({"ranges": (250, 170), "kappa": 0.7, "angle": -20, "dispersion": 0.2}, (140, 170), 3,
         [(190, -13), (20.5, 70)]),
        ({"ranges": (60, 8), "kappa": 1.5, "angle": 40, "dispersion": (3, 0.1)}, (90, 70), 3,
         [(10, -30), (100, 100)]),
        ({"ranges": (20, 20), "kappa": 1.0, "dispersion": 0}, (60, 40), 12, [(7.3, 2), (90, 0)]),
        ({"ranges": (5000, 5000), "kappa": 0.5}, (50, 50), 2, [(3000, 0), (4, 0)]),
        ({"ranges": (3, 2), "kappa": 3.0}, (40, 40), 3, [(1.5, 0.5), (45, 0)]),
    ],
)  # fmt: skip
def test_grid_correlation_is_within_002_at_every_lag(model, size, steps, velocities):
    field = grid_field(correlation(**model), EQUATOR, kilometre_grid(*size), np.arange(steps * 1.0))
    assert field.waves is None
    # Every offset near the origin and the edges, and every third one between.
    east, north = (
        np.array([h for h in range(1 - n, n) if h % 3 == 0 or not 4 < abs(h) < n - 4]) for n in size
    )
    origin = (east == 0) & (north[:, None] == 0)
    for velocity in velocities:
        for lag in {0, 1, 2, steps // 2, steps - 1} & set(range(steps)):
            got = implied_covariance(field, velocity, east, north, steps - 1 - lag, steps - 1)
            if lag == 0:
                assert got[origin] + field.white[0] == pytest.approx(1, abs=1e-4)
                got[origin] = 1
            wanted = equation_3_4(east, north[:, None], lag, velocity=velocity, **model)
            assert np.abs(got - wanted).max() < 0.02, (velocity, lag)


@given(st.integers(1, 70), st.integers(1, 70))
def test_a_quarter_unfolds_to_the_plain_sum_of_waves(columns, rows):
    model, lags, velocity = correlation(**ROUGH), np.arange(2.0), np.array([3.0, -2.0])
    x, y = (np.arange(n) - (n - 1) / 2 for n in (columns, rows))
    waves = RandomWaves(model, np.ones(2), 0.1, lags, TimeFactors(model, lags))
    quarter, direct = np.zeros((2, 2, rows, columns), np.float32)
    rng, twin = np.random.default_rng(0), np.random.default_rng(0)
    left, right = waves.on_lattice(rng, velocity, x[columns // 2 :], y[rows // 2 :])
    sum_and_unfold(np.ascontiguousarray(left), right, quarter)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    waves.add_at(twin, velocity, points, direct.reshape(2, -1))
    np.testing.assert_allclose(quarter, direct, atol=1e-4)


@given(st.integers(2 * WIDTH, 150), st.integers(1, 9), st.integers(1, 30))
def test_tiles_unfold_as_the_matrix_products_do(columns, rows, terms):
    rng = np.random.default_rng(0)
    left = rng.standard_normal((2, 2, 2, (rows + 1) // 2, terms), np.float32)
    right = rng.standard_normal((2, terms, (columns + 1) // 2), np.float32)
    tiled, plain = np.zeros((2, 2, rows, columns), np.float32)
    unfold_in_tiles(left, right, tiled)
    sum_and_unfold(left, right, plain)
    np.testing.assert_allclose(tiled, plain, atol=1e-4)


@pytest.mark.parametrize("cutoff", [0.01, 0.4, 1.2])
def test_the_shared_shapes_span_every_wave_up_to_the_cutoff(cutoff):
    east = np.arange(150) + 0.5
    shapes = _shared_shapes(east, cutoff)
    angles = np.outer(np.random.default_rng(0).uniform(0, cutoff, 200), east)
    waves = np.stack([np.cos(angles), np.sin(angles)])
    assert np.abs(waves @ shapes.mT @ shapes - waves).max() < 2e-3
    assert shapes.shape[1] < cutoff * 150 / np.pi + 8


def scattered(count, side=100.0):
    points = np.random.default_rng(0).uniform(0, side, (count, 2))
    points[1], points[2], points[3] = points[0], points[0] + 0.2, points[0] + [12, 4]
    return points


ROUGH = {"ranges": (8, 3), "kappa": 0.3, "angle": 30, "dispersion": 0.3}
SMOOTH = {"ranges": (25, 10), "kappa": 1.2, "angle": -35, "dispersion": (0.2, 1)}


@pytest.mark.parametrize(
    ("method", "model"),
    [("exact", SMOOTH), ("grid", SMOOTH), ("grid", ROUGH), ("points", SMOOTH), ("points", ROUGH)],
)
def test_drawn_fields_have_the_covariance(method, model):
    lags, velocity, draws = np.arange(3.0), np.array([12.0, 4.0]), 3000
    if method == "grid":
        cells = kilometre_grid(30, 12).take([0, 1, 30, 31, 29, 132, 264, 330, 359])
        points = EQUATOR.km(cells.lon, cells.lat)
        field = grid_field(correlation(**model), EQUATOR, cells, lags)
    else:
        points = scattered(9, side=40)
        kind = ExactField if method == "exact" else ScatteredField
        field = kind(correlation(**model), points, lags)
    assert method == "exact" or (field.waves is not None) == (model is ROUGH)
    rng = np.random.default_rng(1)
    sample = np.array([field.draw(rng, velocity).ravel().copy() for _ in range(draws)], dtype=float)
    got = sample.T @ sample / draws + np.diag(np.tile(field.white, 3))
    east, north = (axis - axis[:, None] for axis in points.T)
    wanted = np.block(
        [[equation_3_4(east, north, j - i, velocity=velocity, **model) for j in lags] for i in lags]
    )
    # A product of normals has variance 1 + r²; 4 standard errors cover the 378 distinct entries.
    assert (np.abs(got - wanted) < 4 * np.sqrt((1 + wanted**2) / draws)).all()


@pytest.mark.parametrize("ranges", [(0.5, 0.5), (3, 2), (40, 20)])
def test_scattered_points_have_unit_variance(ranges):
    points = scattered(4000)
    field = ScatteredField(correlation(ranges, 1.5), points, np.zeros(1))
    rng = np.random.default_rng(2)
    draws = 40 if ranges[0] < 1 else 600
    squares = np.array([np.square(field.draw(rng, np.zeros(2))).mean() for _ in range(draws)])
    error = squares.std() / np.sqrt(draws)
    assert abs(squares.mean() + field.white.mean() - 1) < 4 * error


def test_many_points_never_get_a_full_covariance():
    lon, lat = scattered(30_000, side=5.0).T
    sites = Sites(name=np.arange(lon.size), lon=lon, lat=lat)
    field = space_time_field(correlation((300, 110), 0.8), EQUATOR, sites, np.arange(3.0), True)
    assert isinstance(field, ScatteredField)
    assert field.draw(np.random.default_rng(0), np.array([800.0, 0])).shape == (3, 30_000)
    few = space_time_field(
        correlation((300, 110), 0.8), EQUATOR, sites.take(range(73)), np.arange(3.0), True
    )
    assert isinstance(few, ExactField)


@pytest.mark.parametrize("model", [SMOOTH, {"ranges": (3, 2), "kappa": 3.0}])
def test_events_drawn_together_are_the_plain_sums_of_their_waves(model):
    """The second model is too rough for shared shapes. The grid has a hole, and odd sides."""
    cells = kilometre_grid(71, 23).take(np.delete(np.arange(71 * 23), range(700, 740)))
    field = grid_field(correlation(**model), EQUATOR, cells, np.arange(3.0))
    lattice, rng = field.lattice, np.random.default_rng(0)
    keys, velocities = rng.bit_generator.random_raw((5, 2)), rng.normal(0, 15, (5, 2))
    drawn = [field.draw(rng, None, terms).copy() for terms in field.terms(keys, velocities)]
    drawn, (x, y) = np.vstack(drawn).reshape(5, 3, -1), (field.points - lattice.centre).T
    for key, velocity, got in zip(keys, velocities, drawn, strict=True):
        wanted = 0
        for band, (modes, drift) in enumerate(lattice.plan(velocity)):
            noise = np.empty((*modes.level.shape, 3, 2), np.float32)
            fill(noise.reshape(-1), (key[:1] + np.uint64([band]) * KEYS_APART)[0], key[1])
            waves = (lattice.times.factors[modes.level] @ noise) @ [1, 1j]
            waves = np.moveaxis(waves * modes.amplitude[..., None], -1, 0)
            east, north = (
                z - np.arange(3)[:, None] * v for z, v in zip((x, y), drift, strict=True)
            )
            along_x = np.exp(1j * modes.kx[:, None] * east[:, None])
            along_y = np.exp(1j * modes.ky[:, None] * north[:, None])
            up, down = waves[:, 0] @ along_x * along_y, waves[:, 1] @ along_x * along_y.conj()
            wanted = wanted + (up + down).sum(axis=1).real
        np.testing.assert_allclose(got, wanted, atol=5e-3)  # the shared shapes err by 2e-3


@pytest.mark.parametrize("columns", [33, 141])
def test_a_few_sites_have_the_very_values_of_the_whole_field(columns):
    cells, rng = kilometre_grid(columns, 31), np.random.default_rng(0)
    smooth = grid_field(correlation(**SMOOTH), EQUATOR, cells, np.arange(3.0))
    nugget, offset = rng.uniform(0.1, 0.4, (2, len(cells))).astype(np.float32)
    field = FieldWithNugget(smooth, nugget, 0.9, Grain(smooth.points, 2.0), 0.5)
    events = rng.normal(0, 9, (4, 2)), offset, [1, 2, 3, 0.5], rng.bit_generator.random_raw((4, 2))
    few = np.r_[0 : len(cells) : 37, len(cells) - 1]
    whole, picked = (
        [each[:, few] for each in field.draws(np.random.default_rng(1), *events, sites)]
        for sites in (None, few)
    )
    np.testing.assert_array_equal(picked, whole)


@pytest.mark.parametrize("runs", [[], [0, 3, 5]])
def test_the_gathering_loop_takes_the_nodes(runs):
    lattice, node = np.arange(20, dtype=np.float32).reshape(2, 10), np.uint32([1, 2, 3, 7, 8])
    gather.__wrapped__(lattice, node, np.array(runs, np.intp), out := np.empty((2, 5), np.float32))
    np.testing.assert_array_equal(out, lattice[:, node])


@pytest.mark.parametrize("scan", [_above, above.__wrapped__])
@given(st.integers(1, 700), st.integers(1, 2), st.floats(-1, 4))
def test_the_scan_finds_the_values_above_the_floor(scan, sites, floors, level):
    rng = np.random.default_rng(sites)
    field = rng.standard_normal((2, 2, sites), np.float32)
    floor = rng.normal(level, 0.3, (floors, sites)).astype(np.float32)
    field[0, 1, sites // 2], floor[:, ::5] = np.nan, np.inf
    words, rows = np.full(SITES_A_BLOCK // 8, 2**64 - 1, np.uint64), _room(field)
    flags = words.view(np.uint8), words, np.empty(words.size + 1, np.uintp)
    count = scan(field, floor, _lowest(floor), *flags, *rows, 0)
    step, site = np.nonzero(~(field[0] <= floor))
    for got, wanted in zip(rows, (step, site, field[:, step, site]), strict=True):
        np.testing.assert_array_equal(got[..., :count], wanted)
