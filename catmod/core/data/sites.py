"""Places: a regular grid, and sites that are stations, scattered points or cells of a grid."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from catmod.core.data.record import Array, Record
from catmod.core.data.shapes import require_shape

if TYPE_CHECKING:
    from pandas import DataFrame

EARTH_RADIUS_KM = 6371.0088
"""The mean radius (IUGG)."""
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


def wrap_longitude(lon: ArrayLike) -> Array:
    """The degrees `lon` on [-180, 180). Those already there keep their exact value."""
    lon = np.asarray(lon, dtype=float)
    return np.where((lon >= -180) & (lon < 180), lon, np.round((lon + 180) % 360 - 180, 10))


class Grid(Record):
    """A regular lattice of cell centres, numbered from the south-west, eastward first.

    `west` and `south` are the centre of cell 0. Longitudes run on past 180 where the grid
    crosses the date line.
    """

    west: float
    south: float
    lon_step: float
    lat_step: float
    columns: int
    rows: int

    @property
    def lons(self) -> Array:
        """The longitude of each column's centres, in degrees."""
        return np.round(self.west + self.lon_step * np.arange(self.columns), 10)

    @property
    def lats(self) -> Array:
        """The latitude of each row's centres, in degrees."""
        return np.round(self.south + self.lat_step * np.arange(self.rows), 10)

    def cell_at(self, lon: ArrayLike, lat: ArrayLike) -> Array:
        """The number of the cell that holds each `lon` and `lat`, in degrees, or -1 outside."""
        east = (np.asarray(lon) - self.west + self.lon_step / 2) % 360
        column = np.floor(east / self.lon_step).astype(int)
        row = np.floor((np.asarray(lat) - self.south) / self.lat_step + 0.5).astype(int)
        inside = (column < self.columns) & (row >= 0) & (row < self.rows)
        return np.where(inside, row * self.columns + column, -1)


class Sites(Record):
    """Named positions with covariates. On a grid, `cell` gives each site's cell number.

    Gridded sites may be any subset of the grid, such as its land or its sea. `labels` holds the
    columns of text, such as a country, by which stations can be grouped. They are not stored.
    """

    name: Array
    lon: Array
    lat: Array
    covariates: dict[str, Array] = Field(default_factory=dict)
    grid: Grid | None = None
    cell: Array | None = None
    labels: dict[str, Array] = Field(default_factory=dict, exclude=True)

    @field_validator("name", mode="before")
    @classmethod
    def _as_text(cls, name: Any) -> Array:
        return np.asarray(name, dtype=str)

    @field_validator("lon", "lat", mode="before")
    @classmethod
    def _as_float(cls, degrees: Any) -> Array:
        return np.asarray(degrees, dtype=float)

    @field_validator("lon")
    @classmethod
    def _wrapped(cls, lon: Array) -> Array:
        return wrap_longitude(lon)

    @model_validator(mode="after")
    def _one_value_a_site(self) -> Self:
        for name, array in {**self.labels, **self.covariates, **dict(self)}.items():
            if isinstance(array, np.ndarray):
                require_shape(f"Sites: `{name}`", array, site=self.lon.size)
        return self

    @classmethod
    def on_grid(cls, grid: Grid) -> Self:
        """Every cell of a grid, named by its number from 1."""
        cell = np.arange(grid.rows * grid.columns)
        return cls(
            name=(cell + 1).astype(f"U{len(str(cell.size))}"),
            lon=grid.lons[cell % grid.columns],
            lat=grid.lats[cell // grid.columns],
            grid=grid,
            cell=cell,
        )

    def __len__(self) -> int:
        return self.lon.size

    def __repr__(self) -> str:
        return f"Sites({self})"

    def __str__(self) -> str:
        if not len(self):
            return "none"
        plural = "s" * (len(self) > 1)
        kind = f"cell{plural} of {self.grid.lon_step:g}°" if self.grid else f"point{plural}"
        text = (
            f"{len(self):,} {kind}, lon {self.lon.min():.4g} to {self.lon.max():.4g}, "
            f"lat {self.lat.min():.4g} to {self.lat.max():.4g}"
        )
        return f"{text}, with {', '.join(self.covariates)}" if self.covariates else text

    @property
    def network(self) -> Array | None:
        """The name of each site's network; None where the sites are not divided into any."""
        return self.labels.get("network")

    @property
    def area_km2(self) -> Array | None:
        """The area of each cell on the sphere; None for sites that are not on a grid."""
        if self.grid is None:
            return None
        south, north = (
            np.sin(np.radians(np.clip(self.lat + side * self.grid.lat_step, -90, 90)))
            for side in (-0.5, 0.5)
        )
        return EARTH_RADIUS_KM**2 * np.radians(self.grid.lon_step) * (north - south)

    def to_dataframe(self) -> "DataFrame":
        """A row for each site: `station`, `lon` and `lat` in degrees, then the covariates."""
        from pandas import DataFrame

        return DataFrame(
            {"station": self.name, "lon": self.lon, "lat": self.lat, **self.covariates}
        )

    def take(self, index: ArrayLike) -> Self:
        """The sites picked by an index or a mask."""
        index = np.asarray(index)
        return type(self)(
            name=self.name[index],
            lon=self.lon[index],
            lat=self.lat[index],
            covariates={name: value[index] for name, value in self.covariates.items()},
            grid=self.grid,
            cell=None if self.cell is None else self.cell[index],
            labels={name: value[index] for name, value in self.labels.items()},
        )

    def index_in(self, other: "Sites") -> Array:
        """Where each site stands in `other`, by name and position both; -1 if it is not there."""
        position = {name: i for i, name in enumerate(other.name.tolist())}
        index = np.array([position.get(name, -1) for name in self.name.tolist()], dtype=int)
        offset = np.hypot(wrap_longitude(self.lon - other.lon[index]), self.lat - other.lat[index])
        return np.where(offset < 1e-3, index, -1)
