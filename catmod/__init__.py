"""catmod: from a few decades of observations to thousands of simulated years.

The names here, `catmod.toolkit` and `catmod.testing` are the public API. Each is imported on
first use, so that the command line starts quickly.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from catmod.calibration import calibrate
    from catmod.comparison import compare
    from catmod.data.event import Event
    from catmod.data.hazard import Hazard, Season
    from catmod.data.observations import Observations
    from catmod.data.probabilities import Probabilities
    from catmod.data.record import Array, Record
    from catmod.data.sites import Grid, Sites
    from catmod.diagnostics import Check, Diagnostic, Evidence, Section
    from catmod.errors import CatmodError, CatmodWarning, log, warn
    from catmod.eventset.reading import EventSet
    from catmod.exporters import Exporter, export
    from catmod.fitting import fit
    from catmod.historical_storms import historical
    from catmod.hooks import hookimpl
    from catmod.inspection import inspect
    from catmod.interfaces.component import Fitted, InputPath, ModelPart, Options
    from catmod.interfaces.dependence import (
        ConditionalSampler,
        Dependence,
        FieldSampler,
        FittedDependence,
        LatentBounds,
    )
    from catmod.interfaces.history import HistoricalSimulator
    from catmod.interfaces.marginal import Distribution, FittedMarginal, Marginal, Margins
    from catmod.interfaces.metric import LossMetric, Measure
    from catmod.interfaces.preview import Preview
    from catmod.interfaces.reader import InputPaths, ObservationSource, Reader
    from catmod.interfaces.real_event import RealEvent
    from catmod.interfaces.simulator import Setting, Simulation, Simulator, Stage
    from catmod.losses import loss_tables, measure
    from catmod.model import Model
    from catmod.readers import (
        SeriesReader,
        StationRows,
        Table,
        open_text,
        read_sites,
        read_table,
        read_text,
        screen,
    )
    from catmod.recipe import Recipe, read_observations
    from catmod.reconstruction import reconstruct, storm_return_periods
    from catmod.registry import plugins, register
    from catmod.reporting import report
    from catmod.runner import run
    from catmod.starter import init, shipped_recipes
    from catmod.validation import validate
    from catmod.windows import Windows

# The imports above are the one list of public names.
_MODULES = {
    alias.name: node.module or ""
    for block in ast.parse(Path(__file__).read_bytes()).body
    if isinstance(block, ast.If)
    for node in block.body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}
globals().update(__all__=sorted(_MODULES))  # type checkers would take a computed one for empty


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("catmod")
    if name not in _MODULES:
        raise AttributeError(f"module 'catmod' has no attribute '{name}'")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted(_MODULES)
