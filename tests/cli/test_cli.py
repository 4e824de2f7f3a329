import subprocess
import sys

import pytest

import catmod
from catmod.cli import app, modelling
from tests import toys


def test_help_imports_nothing_heavy():
    code = "import sys, catmod.cli; print(*sorted({m.split('.')[0] for m in sys.modules}))"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "typer" in loaded.stdout and not {"numpy", "pydantic"} & set(loaded.stdout.split())


def test_loading_the_plugins_imports_nothing_heavy():
    code = "import sys, catmod; catmod.plugins(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"numba", "scipy.stats", "statsmodels", "pygam", "xarray", "matplotlib", "h5py"}
    assert "catmod_gpd_t" in loaded.stdout and not heavy & set(loaded.stdout.split())


def test_what_losses_load_needs_neither_the_runner_nor_scipys_subpackages():
    code = "import sys, catmod, catmod_gpd_t; catmod.loss_tables; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    unused = {"scipy.special", "scipy.linalg", "scipy.sparse", "catmod.inputs.readers.netcdf"}
    unused |= {"catmod.engine.runner", "catmod.risk.exporters", "catmod.evidence.validation"}
    assert "catmod_gpd_t" in loaded.stdout and not unused & set(loaded.stdout.split())


def test_plugins_shows_a_components_options(cli):
    assert "degrees_of_freedom" in cli("plugins", "student-t").stdout


def test_plugins_keeps_a_long_name_apart_from_its_summary(capsys):
    from catmod.cli.getting_started import plugins

    plugins()
    assert "  environmental-contours For wave height" in capsys.readouterr().out


def test_a_fault_is_one_line_and_a_failing_status(cli, tmp_path):
    result = cli("run", "none.toml", "--out", "out", cwd=tmp_path)
    assert result.returncode == 1
    assert result.stderr.startswith("Error: none.toml") and result.stderr.count("\n") == 1


def test_fit_takes_no_url_for_a_folder_on_the_disk():
    with pytest.raises(catmod.CatmodError, match="must be on a disk"):
        modelling.fit("recipe.toml", "memory://models/gusts")


@pytest.mark.parametrize("command", ["losses set", "export oasis set --out model"])
def test_a_missing_file_on_the_command_line_is_not_blamed_on_a_recipe(
    command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    catmod.run(toys.recipe(days=30), "set", years=1, workers=1)
    with pytest.raises(
        catmod.CatmodError, match=r"^[a-z ]+: +\w+: no\.csv does not exist.*working folder"
    ):
        app([*command.split(), "--exposure", "no.csv", "--vulnerability", "no.csv"])


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "recipe.toml").write_text("mine")
    with pytest.raises(catmod.CatmodError, match="already exists"):
        catmod.init(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_every_public_name_exists():
    assert all(getattr(catmod, name) is not None for name in dir(catmod))


def test_the_version_is_printed(capsys):
    with pytest.raises(SystemExit, match="0"):
        app(["--version"])
    assert capsys.readouterr().out == f"catmod {catmod.__version__}\n"
