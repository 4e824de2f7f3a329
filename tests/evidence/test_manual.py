import json

import pandas as pd
import pytest

from tests.docs import run_page


@pytest.mark.integration
def test_the_commands_of_the_manual_run_and_the_starter_model_passes(tmp_path):
    printed = run_page("docs/guide/checking.md", tmp_path)
    stored = json.loads((tmp_path / "events" / "validation.json").read_text())
    short = sum(check["too_short"] for check in stored["checks"])
    assert stored["passed"] and short > 0
    assert f"{22 - short} passed, 0 failed, 0 skipped, 0 doubtful, {short} too short" in printed
    assert "could not be drawn" not in (tmp_path / "events" / "report.html").read_text("utf-8")
    assert set(pd.read_csv(tmp_path / "comparison.csv")["set"]) == {"events", "gaussian"}
