import pytest

import catmod
from tests.risk.losses import samples


@pytest.fixture(scope="session")
def events(tmp_path_factory):
    return samples.event_set(tmp_path_factory.mktemp("events"))


@pytest.fixture
def losses(events, tmp_path):
    """Loss tables from the text or the table of an exposure and of a curve, or a curve's name."""

    def compute(
        exposure="lon,lat,value\n8,50,1000\n", curve=samples.CURVE, within=events, **options
    ):
        if not isinstance(curve, str) or "\n" in curve:
            curve = samples.write(tmp_path / "curve.csv", curve)
        exposure = samples.write(tmp_path / "exposure.csv", exposure)
        return catmod.loss_tables(within, exposure, curve, **options)

    return compute
