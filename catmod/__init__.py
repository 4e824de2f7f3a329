"""catmod: from a few decades of observations to thousands of simulated years.

The names here, `catmod.toolkit` and `catmod.testing` are the public API. Each is imported on
first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from catmod.core.starting import on_first_use

if TYPE_CHECKING:
    from catmod.core.data.climate import Climate, ClimateIndices, Response, Slope
    from catmod.core.data.event import Event
    from catmod.core.data.hazard import Hazard, Season
    from catmod.core.data.observations import Observations
    from catmod.core.data.probabilities import Probabilities
    from catmod.core.data.record import Array, Record
    from catmod.core.data.sites import Grid, Sites
    from catmod.core.errors import CatmodError, CatmodWarning, log, warn
    from catmod.core.hooks import hookimpl
    from catmod.core.interfaces.component import Fitted, InputPath, ModelPart, Options
    from catmod.core.interfaces.dependence import (
        ConditionalSampler,
        Dependence,
        FieldSampler,
        FittedDependence,
        LatentBounds,
    )
    from catmod.core.interfaces.history import HistoricalSimulator
    from catmod.core.interfaces.marginal import Distribution, FittedMarginal, Marginal, Margins
    from catmod.core.interfaces.metric import LossMetric, Measure
    from catmod.core.interfaces.preview import Preview
    from catmod.core.interfaces.reader import InputPaths, ObservationSource, Reader
    from catmod.core.interfaces.real_event import RealEvent
    from catmod.core.interfaces.simulator import Setting, Simulation, Simulator, Stage
    from catmod.core.interfaces.tags import Tags, get_tags
    from catmod.core.interfaces.view import Factors
    from catmod.core.registry import plugins, register
    from catmod.engine.fitting import fit
    from catmod.engine.runner import run
    from catmod.engine.runner.redrawing import redraw
    from catmod.engine.windows import Windows
    from catmod.evidence.comparison import compare
    from catmod.evidence.diagnostics import Check, Diagnostic, Evidence, Section
    from catmod.evidence.scoring import score
    from catmod.evidence.validation import validate
    from catmod.inputs.readers import (
        SeriesReader,
        StationRows,
        Table,
        open_text,
        read_sites,
        read_table,
        read_text,
        screen,
    )
    from catmod.inputs.recipe import Recipe, read_observations
    from catmod.inputs.starter import init, shipped_recipes
    from catmod.risk.calibration import calibrate
    from catmod.risk.exporters import Exporter, export
    from catmod.risk.historical_storms import historical
    from catmod.risk.losses import loss_tables, measure
    from catmod.risk.reconstruction import reconstruct, storm_return_periods
    from catmod.store.eventset.reading import EventSet
    from catmod.store.model import Model
    from catmod.views.inspection import inspect
    from catmod.views.reporting import report

# The imports above are the one list of public names.
_NAMES, _imported = on_first_use(__name__, __file__)
globals().update(__all__=_NAMES)  # type checkers would take a computed one for empty


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("catmod")
    return _imported(name)


def __dir__() -> list[str]:
    return list(_NAMES)
