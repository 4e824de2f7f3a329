"""`catmod.run`: from a recipe to a finished event set."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from rich.filesize import decimal

from catmod.core.data import held
from catmod.core.data.in_memory import TableLike
from catmod.core.errors import CatmodError, log, warn
from catmod.core.interfaces.tags import get_tags
from catmod.core.progress import bar, stages
from catmod.core.registry import installed
from catmod.engine import memory
from catmod.engine.climate import judge_view
from catmod.engine.fitting import build_model, naming, single_threaded
from catmod.engine.placement import simulation_sites
from catmod.engine.plan import YearPlan
from catmod.engine.pooling import pooled_run
from catmod.engine.runner import resuming
from catmod.engine.runner.defaults import with_simulator
from catmod.engine.runner.engine import Engine, Job
from catmod.engine.runner.replay import StoredRun
from catmod.engine.runner.workers import (
    Assignment,
    Task,
    Team,
    connect,
    interruptible,
    on_cluster,
    on_processes,
)
from catmod.inputs.checksums import checksums
from catmod.inputs.recipe import PartLike, Recipe, RecipeLike
from catmod.store.eventset.folder import Folder
from catmod.store.eventset.manifest import (
    FORMAT_VERSION,
    MANIFEST,
    NEWEST_FORMAT,
    SITES,
    Manifest,
    Part,
)
from catmod.store.eventset.pool import POOL, Pool, origins
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.remote import StoreFault
from catmod.store.eventset.sites import make_setting, sites_file
from catmod.store.eventset.writing import Draft, existing_manifest
from catmod.store.eventset.years import YEARS, years_file
from catmod.store.model import Model
from catmod.store.model.model import read_stored, with_notes_of
from catmod.store.model.parts import BASES

_ROWS_PER_PART = 2_000_000
_MOST_YEARS_PER_PART = 100
_BYTES_PER_VALUE, _BYTES_PER_ROW_KEY = 3.2, 1.0  # measured on gridded gusts
_LARGEST_EVENT_ID = 2**31 - 1


def run(
    recipe: "RecipeLike | Model",
    out: str | Path,
    *,
    years: int | None = None,
    seed: int | None = None,
    pool: int | None = None,
    grid: Mapping[str, Any] | None = None,
    sites: "TableLike | None" = None,
    simulator: PartLike | None = None,
    metrics: Sequence[PartLike] | None = None,
    keep: str | float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> EventSet:
    """Simulate a model into an event set.

    The same call resumes an interrupted run, and more `years` extend a finished one. The arguments
    from `years` to `keep` take the place of what the recipe says.

    Args:
        recipe: A fitted `Model`, a stored model's folder, or a TOML file or dict, whose model is
            first fitted if need be.
        out: The folder or fsspec URL to write to.
        years: How many years to store.
        seed: The seed. The same model and seed give the same rows.
        pool: Screen this many years, and store the `years` that represent them best.
        grid: A dict with `lon` and `lat`, each the first and last cell centre, and `step`, all in
            degrees. Without it or `sites`, events are at the observed sites.
        sites: A table of lon and lat to simulate at, as a file or a DataFrame.
        simulator: The simulator: a name, a dict with `use` and options, or an instance. By default
            it is the one that was fitted with the model, or else "windows", which cuts a season
            into 3-day events.
        metrics: Metrics for the events table, beside SSI and exceedance area, in the same forms.
        keep: The rows to store: "exceedances", "all", or also those above a value in the hazard's
            units. "none" stores only the events and their metrics.
        workers: The number of local processes, by default one a core. The rows do not depend on it.
        scheduler: The address of a Dask scheduler to use instead.
        overwrite: Whether to replace an event set in `out`.
        progress: Whether to show a progress bar. By default it is shown in a notebook.

    Returns:
        The finished event set.

    Example:
        ```python
        grid = {"lon": [4, 7], "lat": [51, 53], "step": 0.25}
        events = catmod.run(model, "out", years=10_000, grid=grid)
        ```
    """
    output = None if keep is None else {"keep": keep}
    recipe = Recipe.load(recipe).with_tables(metrics=metrics, output=output)
    recipe = with_simulator(recipe, simulator, grid, sites).with_run(years, seed, pool)
    if workers is not None and (workers < 1 or scheduler):
        raise CatmodError("Give --workers as 1 or more, and leave it out with --scheduler.")
    task = _Run(recipe, Folder(out), overwrite)
    with ExitStack() as stack:
        stack.enter_context(single_threaded())
        client = stack.enter_context(connect(scheduler, task.components)) if scheduler else None
        with stages(progress):
            draft, engine, rows = task.open(stack)
        size = int(min(max(_ROWS_PER_PART // max(rows, 1), 1), _MOST_YEARS_PER_PART))
        todo, simulator = draft.missing(size), task.job.simulator
        chosen, screened = task.pool, 0 if task.pool else pooled_run.pool_size(simulator)
        tasks = max(len(todo), pooled_run.task_count(simulator) if screened else 0)
        with (
            _writing(task.folder),
            draft.filling(),
            task.team(engine, tasks, workers, client) as processes,
            interruptible(processes) as team,
        ):
            if screened:
                chosen = pooled_run.choose_years(engine, team, progress)
                draft.add_file(POOL, chosen.to_file())
            planned = engine.plan.table(origins(chosen, range(1, simulator.years + 1)))
            draft.add_file(YEARS, years_file(planned))
            done = simulator.years - sum(map(len, todo))
            with bar("Years", done, simulator.years, progress) as advance:
                for part in team(
                    [partial(_write, years, origins(chosen, years)) for years in todo]
                ):
                    draft.add(part)
                    advance(len(part.years))
    return EventSet(out)


def _write(years: range, drawn: list[int], engine: Engine, folder: Folder) -> Part:
    return engine.write(folder, years, drawn)


def _rehearse(engine: Engine) -> None:
    """Compile a year's loops, so that the workers find them on disk and need not do it again."""
    next(engine.events(range(1, 2)), None)


def _fitted_parts(recipe: Recipe, stored: Model | None = None) -> Iterator[Any]:
    """The marginals and dependences that a recipe brings, as options or as classes."""
    yield from (recipe.marginal, recipe.dependence)
    if recipe.model:
        for own in (stored or Model.load(recipe.model)).models():
            yield from own.part_classes()
    for member in recipe.blend:
        yield from _fitted_parts(Recipe.load(member.model))


class _Run:
    """One call of `run`. Nothing in the folder changes until the model has proved usable."""

    def __init__(self, recipe: Recipe, folder: Folder, overwrite: bool) -> None:
        assert recipe.simulator
        self.recipe, self.folder, self.overwrite = recipe, folder, overwrite
        with naming(recipe):
            pooled_run.pool_size(recipe.simulator)
        self.pool: Pool | None = None
        stores = recipe.output.keep != "none"
        self.job = Job(recipe.simulator, recipe.metrics, recipe.uncertainty.mix, stores)
        self._read = read_stored(recipe.model) if recipe.model else None
        self.stored = Model.from_files(*self._read) if self._read else None
        parts = [*_fitted_parts(recipe, self.stored), recipe.simulator, *recipe.metrics]
        self.components = tuple((part.kind, part.name) for part in parts if part)
        self.resolved = recipe.resolved()
        self.inputs = checksums(recipe.input_files())
        self.versions = installed().versions(self.components)

    def open(self, stack: ExitStack) -> tuple[Draft, Engine, float]:
        """Claim the folder until `stack` closes. Also gives the expected rows a year."""
        locked = existing_manifest(self.folder) is not None
        old = None
        if locked:
            stack.enter_context(self.folder.locked())
            if not self.overwrite:
                old = resuming.resumable(self.folder, self.resolved, self.inputs, self.versions)
        if old is not None:
            contents = StoredRun(self.folder, old)
            assert contents.model
            setting, keep = contents.setting, self.recipe.output.keep
            with naming(self.recipe):
                memory.refuse_too_large(
                    self.job.simulator, setting.hazard, len(setting.sites), keep
                )
                engine = Engine(self.job, contents.model, setting)
            contents.replay(engine)
            self.pool = contents.pool
            done = sum(len(part.years) for part in old.parts)
            log.info("Carrying on from the %s years already in %s", f"{done:,}", self.folder.shown)
            rows = self._estimate(engine, contents.model, old.years - done)
            with _writing(self.folder):
                return Draft(self.folder, old), engine, rows
        model, files = self._model()
        manifest, sites, engine = self._place(model)
        rows = self._estimate(engine, model, manifest.years)
        with _writing(self.folder):
            if not locked:
                stack.enter_context(self.folder.locked())
                if self.folder.exists(MANIFEST):
                    raise CatmodError(
                        f"{self.folder.shown}: another run got here first. Choose another --out."
                    )
            files |= held.copies(model.recipes())
            files = {f"model/{name}": content for name, content in files.items()} | {SITES: sites}
            files |= engine.writer.portfolio_files()
            return Draft.start(self.folder, manifest, files), engine, rows

    def team(
        self, engine: Engine, tasks: int, workers: int | None, client: Any
    ) -> AbstractContextManager[Team]:
        if self.folder.location.startswith("memory://"):
            workers = 1  # other processes cannot see this one's memory
        hazard, sites = engine.setting.hazard, len(engine.setting.sites)
        each = memory.process_bytes(self.job.simulator, hazard, sites, self.recipe.output.keep)
        workers = memory.worker_count(workers, tasks, each)
        assignment = None
        if client is not None or workers > 1:
            try:
                assignment = Assignment.of(self.folder, self.job, self.components)
            except CatmodError as error:
                if client is not None:
                    raise
                warn(f"{error} Meanwhile this run uses one worker.")

        def here(task: Task) -> Any:
            return task(engine, self.folder)

        if assignment and client is not None:
            return nullcontext(partial(on_cluster, assignment, client))
        if assignment:
            return on_processes(assignment, workers, here, partial(_rehearse, engine))
        return nullcontext(lambda tasks: map(here, tasks))

    def _model(self) -> tuple[Model, dict[str, bytes]]:
        """The model and its files. What has been fitted is read back from them, so that it is
        the same here as in every worker and every resumed run."""
        model, stored = build_model(self.recipe, self.stored), self.stored
        fits = (*BASES, "response", "replicates")
        same = stored and all(getattr(model, name) is getattr(stored, name) for name in fits)
        if same and self._read and not model.blend:
            return model, with_notes_of(model, self._read[0])
        files = model.to_files()
        return Model.from_files(files, self.recipe.source), files

    def _place(self, model: Model) -> tuple[Manifest, bytes, Engine]:
        simulator, keep = self.job.simulator, self.recipe.output.keep
        with naming(self.recipe):
            if simulator.grid and not (simulator.grid.only or simulator.grid.countries):
                # Then even the sites can wait.
                grid = simulator.grid.grid()
                memory.refuse_too_large(simulator, model.hazard, grid.rows * grid.columns, keep)
            covariates = model.marginal.covariates(), model.marginal.optional_covariates()
            sites = simulation_sites(simulator, model.sites, *covariates)
            memory.refuse_too_large(simulator, model.hazard, len(sites), keep)
            margins = model.marginal.at(sites, model.hazard.season)
            setting = make_setting(
                simulator.hazard(model.hazard), sites, simulator.threshold(margins), keep
            )
            plan = YearPlan.of(model, simulator, self.job.mix)
            judge_view(model, simulator, plan, sites)
            engine = Engine(self.job, model, setting, margins, plan)
            pooled_run.check_memory(engine)
        plain = self.job.footprints and not engine.writer.meter.tables
        manifest = Manifest.of(
            setting.hazard,
            format_version=FORMAT_VERSION if plain else NEWEST_FORMAT,
            years=simulator.years,
            footprint=get_tags(simulator).footprint,
            keep=keep,
            grid=sites.grid,
            seed=simulator.seed,
            pool=pooled_run.pool_size(simulator) or None,
            recipe=self.resolved,
            versions=self.versions,
            inputs=self.inputs,
            fingerprint=resuming.fingerprint(self.resolved, self.inputs, self.versions),
        )
        return manifest, sites_file(setting), engine

    def _estimate(self, engine: Engine, model: Model, years: int) -> float:
        """Say how large the run will be, and refuse one that cannot fit."""
        most = _LARGEST_EVENT_ID // engine.room
        if self.job.simulator.years > most:
            raise CatmodError(
                f"{self.recipe.source}: [simulator] years: event ids must fit 32 bits, which "
                f"allows {most:,} years. Run several sets with different seeds."
            )
        rows = engine.simulation.rows_per_year()
        if not self.job.footprints:
            log.info("Simulating %s years, and storing no footprints", f"{years:,}")
            return rows
        size = rows * years * (_BYTES_PER_ROW_KEY + _BYTES_PER_VALUE * len(model.hazard.variables))
        log.info(
            "Simulating %s years: an estimated %s footprint rows, %s",
            f"{years:,}",
            f"{float(f'{rows * years:.2g}'):,.0f}",
            decimal(int(size)),
        )
        old = existing_manifest(self.folder) if self.overwrite else None
        free = self.folder.free_bytes() + sum(
            f.size for f in (old.all_files() if old else {}).values()
        )
        if size > free:
            raise CatmodError(
                f"{self.folder.shown}: the run needs about {decimal(int(size))}, and the disk has "
                f"{decimal(int(free))} free. Make room, or use fewer years or a coarser grid."
            )
        return rows


@contextmanager
def _writing(folder: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CatmodError(
            f"{folder.shown}: cannot write the event set ({error.strerror or error}). Any finished "
            "years are kept: make room or mend the fault, and repeat the command to resume."
        ) from None
    except StoreFault as fault:
        raise CatmodError(f"{fault} Any finished years are kept, and the run resumes.") from None
