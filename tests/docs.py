"""Running the commands that a page of the manual shows."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    """The language and text of each fenced block."""
    return _BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))


def run_page(page, cwd, skip=None, smaller=()):
    """Run a page's `sh` and `python` blocks in order in `cwd`, and return all that they print.

    A block whose first line is `# file: NAME` is written to that file instead; the line itself
    is dropped. `event_sets/` is copied into `cwd`. Each Python block is a program of its own.
    Blocks that match the regular expression `skip` are left out. `smaller` has pairs of a text and
    what to put in its place, for a page whose sizes would take too long.
    """
    cwd = Path(cwd)
    outputs = shutil.ignore_patterns("output")
    shutil.copytree(ROOT / "event_sets", cwd / "event_sets", ignore=outputs, dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    runners = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
    printed = []
    for language, text in blocks(page):
        for old, new in smaller:
            text = text.replace(old, new)
        if named := re.match(r"# file: (\S+)\n", text):
            (cwd / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (cwd / named[1]).write_text(text[named.end() :], encoding="utf-8")
        elif language in runners and not (skip and re.search(skip, text)):
            result = subprocess.run(
                [*runners[language], text],
                cwd=cwd,
                env={**os.environ, "PATH": path},
                capture_output=True,
                text=True,
            )
            assert result.returncode == 0, f"{page}:\n{text}\n{result.stdout}\n{result.stderr}"
            printed.append(result.stdout)
    assert printed, f"{page} has no commands"
    return "".join(printed)
