import warnings

import pytest

import catmod
from tests.risk.reconstruction.synthetic import DEPENDENCE, write_record


@pytest.fixture(scope="session")
def record(tmp_path_factory):
    """Six synthetic winters at 16 stations: the [observations] table, and the values."""
    return write_record(tmp_path_factory.mktemp("record"))


@pytest.fixture(scope="session")
def models(record, tmp_path_factory):
    """The stored models of that record, with a body and without."""
    found = {}
    for body in (True, False):
        found[body] = str(tmp_path_factory.mktemp("model"))
        parts = {"marginal": {"use": "gpd", "quantile": 0.95, "body": body}}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", catmod.CatmodWarning)
            catmod.fit({"observations": record[0], **parts, "dependence": DEPENDENCE}, found[body])
    return found
