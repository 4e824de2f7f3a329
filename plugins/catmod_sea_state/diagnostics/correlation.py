"""The correlation of an `spde` model beside the data's."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from catmod import Array, Check, Diagnostic, Evidence, Observations, Section, Sites
from catmod.toolkit.maps import Map, draw_map
from catmod.toolkit.neighbours import nearest
from catmod.toolkit.random import normals
from catmod.toolkit.significance import MonteCarlo, max_test
from catmod_sea_state.coverage import spread_out
from catmod_sea_state.spde.fitted import FittedSpde
from catmod_sea_state.spde.normal_scores import thinned_scores
from catmod_sea_state.spde.parameters import Box
from catmod_sea_state.time_series import correlation, independent_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHECKED_SITES = 60
_MAPPED_SITES = 1500
_TRIALS = 999
_MOST_TRIAL_FIELDS = 300
_IMMATERIAL = 0.1
_STYLE = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}


class SpdeCorrelation(Diagnostic):
    """For dependence `spde`: correlation and cross-correlation beside the data's, and ranges."""

    name = "spde-correlation"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        fitted = _fitted(evidence)
        if fitted is None:
            return
        if evidence.observations is None:
            yield Check(self.name, "skip", "There are no observations to compare with.")
            return
        yield from _FieldCorrelations(evidence, fitted, evidence.observations).checks()

    def sections(self, evidence: Evidence) -> Iterator[Section]:
        fitted = _fitted(evidence)
        if fitted is None:
            return
        yield Section(
            "Ranges of the fields",
            "The correlation falls to about 0.14 at the range. Colours give the geometric mean of "
            "the longest and shortest range, and strokes the direction of the longest, longer "
            "where the two differ more.",
            partial(_draw_ranges, fitted, evidence.event_set.sites),
        )
        if evidence.observations is not None:
            yield from _FieldCorrelations(evidence, fitted, evidence.observations).sections()


def _fitted(evidence: Evidence) -> FittedSpde | None:
    model = evidence.event_set.model
    fitted = model.dependence if model else None
    return fitted if isinstance(fitted, FittedSpde) and fitted.fields else None


class _FieldCorrelations:
    def __init__(self, evidence: Evidence, fitted: FittedSpde, observations: Observations) -> None:
        assert evidence.event_set.model is not None
        data = evidence.event_set.model.marginal.probabilities(observations)
        self.names, self.sites = fitted.variables, observations.sites
        self.scores = thinned_scores(fitted.described(data), fitted.thin_hours)
        conditional = getattr(evidence.event_set.model.marginal, "period", None) is not None
        self.note = (conditional and not fitted.whole_period) * (
            " The period's scores are those given the height, so little should be left."
        )
        self.sampler = fitted.in_space(self.sites)

    @cached_property
    def spread_sites(self) -> Array:
        """Sites with data, each as far as can be from those before it."""
        usable = np.flatnonzero(np.isfinite(self.scores[0]).sum(axis=0) >= 3)
        return usable[spread_out(self.sites.take(usable), _CHECKED_SITES)]

    def checks(self) -> Iterator[Check]:
        """Errors are judged against those of as many independent fields drawn from the model."""
        sites, variables = self.spread_sites, range(len(self.names))
        modelled = np.block(
            [
                [self.sampler.correlation(sites, a, b)[:, sites] for b in variables]
                for a in variables
            ]
        )
        series = np.hstack(list(self.scores[:, :, sites]))
        observed = np.array([correlation(column[:, None], series) for column in series.T])
        worth = max(round(independent_count(series)), 4)
        values, vectors = np.linalg.eigh(modelled)
        root, rng = vectors * np.sqrt(values.clip(min=0)), np.random.default_rng(0)
        shape = (len(root), min(worth, _MOST_TRIAL_FIELDS))
        fields = (root @ normals(rng, shape) for _ in range(_TRIALS))
        trials = np.array([np.corrcoef(each, dtype=np.float32) for each in fields])

        one, other = np.triu_indices(sites.size, 1)
        groups = {
            f"spde-correlation-{name}": (f"of {name} between sites", one + at, other + at)
            for name, at in zip(self.names, (0, sites.size), strict=False)
        }
        if len(self.names) == 2:
            same = np.arange(sites.size)
            subject = f"of {self.names[0]} with {self.names[1]} at a site"
            groups["spde-cross-correlation"] = (subject, same, same + sites.size)
        for name, (subject, rows, columns) in groups.items():
            known = np.isfinite(observed[rows, columns])
            rows, columns = rows[known], columns[known]
            if not known.any():
                yield Check(name, "skip", f"The data give no correlation {subject}.")
                continue
            expected, found = modelled[rows, columns], observed[rows, columns]
            records = np.vstack([found, trials[:, rows, columns]])
            squares = np.mean((records - expected) ** 2, axis=1, keepdims=True)
            error = np.sqrt(squares[0, 0])
            squares[0] -= _IMMATERIAL**2
            count = 2 if name == "spde-cross-correlation" else sites.size
            variance = 1 + (count - 1) * records.mean(axis=1, keepdims=True)
            yield Check.from_test(
                name,
                f"The correlation {subject} averages {found.mean():.2f} in the data and "
                f"{expected.mean():.2f} in the model. They differ by {error:.2f} (root mean "
                f"square), of which {_IMMATERIAL} is let pass. The ratio is of the variance of "
                "their sum",
                MonteCarlo(variance[0], variance[1:]).test(p=max_test(squares)),
                tolerance=1.5,
            )

    def sections(self) -> Iterator[Section]:
        for index, name in enumerate(self.names if len(self.sites) > 1 else ()):
            yield Section(
                f"Correlation of {name}",
                f"The correlation of {name} at each starred site with {name} everywhere, on the "
                "normal scale.",
                partial(self._draw_maps, index, index),
            )
        if len(self.names) == 2:
            for of, with_ in ((0, 1), (1, 0)):
                yield Section(
                    f"Cross-correlation of {self.names[of]} with {self.names[with_]}",
                    f"The correlation of {self.names[of]} at each starred site with "
                    f"{self.names[with_]} everywhere. The model's is strongest at the site itself, "
                    "while swell often moves the data's away from it." + self.note,
                    partial(self._draw_maps, of, with_),
                )
            yield Section(
                "Pointwise cross-correlation",
                f"The correlation between {self.names[0]} and {self.names[1]} at the same site."
                + self.note,
                self._draw_pointwise,
            )

    def _draw_maps(self, of: int, with_: int, figure: "Figure") -> None:
        box, usable = Box.around(self.sites), self.spread_sites
        along = np.array([-0.28, 0, 0.28])
        targets = box.lon + along * box.width, box.lat - along * box.height
        references = usable[nearest(self.sites.take(usable), *targets)[0]]
        at_references = self.scores[of][:, references].T[:, :, None]
        observed = np.array([correlation(series, self.scores[with_]) for series in at_references])
        modelled = self.sampler.correlation(references, of, with_)
        figure.set_size_inches(10, 6.5)
        panels = figure.subplots(2, references.size, sharex=True, sharey=True)
        for row, title, maps in zip(panels, ("Data", "Model"), (observed, modelled), strict=True):
            for axes, reference, values in zip(row, references, maps, strict=True):
                chart = Map(axes, self.sites.lon, self.sites.lat)
                image = chart.field(self.sites, values, **_STYLE)
                place = chart.x(self.sites.lon[reference]), self.sites.lat[reference]
                axes.plot(*place, "*", color="white", markeredgecolor="black", ms=11, zorder=5)
                axes.set_title(title)
        figure.colorbar(image, ax=panels, label="correlation", shrink=0.7)

    def _draw_pointwise(self, figure: "Figure") -> None:
        some = np.arange(0, len(self.sites), len(self.sites) // _MAPPED_SITES + 1)
        closest = nearest(self.sites.take(some), self.sites.lon, self.sites.lat)[0]
        maps = correlation(*self.scores), self.sampler.cross_correlation(some)[closest]
        for axes, title, values in zip(figure.subplots(1, 2), ("Data", "Model"), maps, strict=True):
            draw_map(axes, self.sites, values, "correlation", **_STYLE)
            axes.set_title(title)


def _draw_ranges(fitted: FittedSpde, sites: Sites, figure: "Figure") -> None:
    box = fitted.box or Box.around(sites)
    east, north = np.mgrid[-0.44:0.44:7j, -0.44:0.44:7j].reshape(2, -1)
    marks = np.unique(nearest(sites, box.lon + east * box.width, box.lat + north * box.height)[0])
    panels = figure.subplots(1, len(fitted.fields), squeeze=False)[0]
    for axes, name, field in zip(panels, fitted.variables, fitted.fields, strict=True):
        long_km, short_km, bearing = field.ellipses(box, sites.lon, sites.lat)
        mean_km = np.sqrt(long_km * short_km)
        chart = draw_map(axes, sites, mean_km, "range, km", vmin=0, vmax=1.3 * mean_km.max())
        angle, length = np.radians(bearing[marks]), 1 - (short_km / long_km)[marks]
        axes.quiver(
            *(chart.x(sites.lon[marks]), sites.lat[marks]),
            *(length * np.sin(angle), length * np.cos(angle)),
            **{"pivot": "middle", "headwidth": 1, "headlength": 0, "headaxislength": 0},
            **{"scale": 2.0, "scale_units": "inches", "zorder": 4},
        )
        axes.set_title(f"{name}: α = {field.alpha:.2f}, order {field.order}")
