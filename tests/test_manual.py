"""The core pages' commands run, their links lead somewhere, and the public API is described."""

import importlib
import inspect
import pkgutil
import re

import pytest

import catmod
from catmod.toolkit.geometry import Projection
from tests.docs import ROOT, run_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.integration
@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "SSI return levels"),
        ("docs/guide/tutorial.md", "aggregate"),
        ("docs/reference/recipes.md", "occurrence"),
        ("docs/guide/data.md", "spike"),
        ("docs/guide/catalogue.md", "range_km.*office.*Wrote 8 years.*Wrote 20 years"),
        ("docs/guide/offshore.md", "return_period.*fatigue"),
    ],
)
def test_the_manuals_commands_run(tmp_path, page, printed):
    # .ci/run runs the commands that install.
    assert re.search(printed, run_page(page, tmp_path, skip=r"\bmake |pip install"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_benchmark_recipe_is_the_stated_workload():
    recipe = catmod.Recipe.load(ROOT / "event_sets" / "europe_benchmark.toml")
    grid, options = recipe.simulator.grid.grid(), recipe.dependence
    cell = Projection.around(catmod.Sites.on_grid(grid)).km_per_degree * grid.lon_step
    assert (grid.columns, grid.rows) == (300, 300)
    assert options.range_km / cell == pytest.approx([30, 11], rel=1e-3)
    assert options.velocity_km_day / cell == pytest.approx([80, 0], rel=1e-3)
    assert options.velocity_sd_km_day / cell == pytest.approx([25, 0], rel=1e-3)


def public_modules():
    toolkit = (info.name for info in pkgutil.iter_modules([str(ROOT / "catmod" / "toolkit")]))
    return [
        "catmod",
        "catmod.testing",
        *(f"catmod.toolkit.{name}" for name in toolkit if not name.startswith("_")),
        *(path.parent.name for path in sorted(ROOT.glob("plugins/*/__init__.py"))),
    ]


@pytest.mark.parametrize("name", public_modules())
def test_public_names_are_listed_and_their_arguments_described(name):
    module, lacking = importlib.import_module(name), []
    for public in module.__all__:
        member = getattr(module, public)
        functions = {public: member}
        if inspect.isclass(member):
            lacking += [] if member.__doc__ else [public]
            # A method without a docstring has that of the one that it overrides.
            own = {key: getattr(member, key, None) for key in vars(member) if key[0] != "_"}
            functions = {f"{public}.{key}": f for key, f in own.items() if f and f.__doc__}
        for label, function in functions.items():
            if inspect.isfunction(function) or inspect.ismethod(function):
                words = [*re.findall(r"\w+", function.__doc__ or ""), "self"]
                wanted = inspect.signature(function).parameters
                lacking += [f"{label}({each})" for each in wanted if each not in words]
    assert lacking == []
