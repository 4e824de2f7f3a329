"""What was modelled, from what data and by what recipe, and what the figures leave out."""

import json
import re
from collections.abc import Iterator, Mapping
from html import escape
from importlib.metadata import version
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from catmod.core.data.display import months_in_words
from catmod.evidence.diagnostics import Evidence
from catmod.evidence.validation.evidence import SourcedEvidence, in_sample
from catmod.evidence.validation.formatting import many
from catmod.evidence.validation.validating import Verdicts
from catmod.inputs.checksums import checksums
from catmod.risk.losses.intensity import Wind
from catmod.risk.losses.setting import set_notes, stated_hazard
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.sampling import Sampling
from catmod.toolkit.units import SPEED
from catmod.views.reporting import page
from catmod.views.reporting.page import Panel

_FILES_NAMED = 4
_NOT_WIND = re.compile(r"current|stream|flow|drift|water|ocean|tid(e|al)|^[uv]o$", re.IGNORECASE)


def is_wind(event_set: EventSet) -> bool:
    """Whether the first variable is a speed, other than that of water."""
    hazard = event_set.hazard
    return hazard.units[0] == SPEED and not _NOT_WIND.search(hazard.variables[0])


def subject(evidence: Evidence, verdicts: Verdicts) -> Iterator[Panel]:
    event_set = evidence.event_set
    manifest, hazard, model = event_set.manifest, stated_hazard(event_set), event_set.model
    facts = {"Hazard": ", ".join(f"{v} ({manifest.units[v]})" for v in hazard.variables)}
    if is_wind(event_set):
        wind = Wind(hazard.averaging_seconds, None)
        period = f"a {wind}" if wind.averaging_seconds else "averaging time not stated"
        height = f"at {hazard.height_m:g} m" if hazard.height_m else "height not stated"
        facts["A value is"] = f"{period}, {height}"
    pooled = f" of a pool of {manifest.pool:,}" if manifest.pool else ""
    facts |= {
        "Season": f"{months_in_words(manifest.months)}, every {manifest.step_hours:g} h",
        "Where": str(event_set.sites).partition(", with ")[0],
        "Length": Sampling.of(event_set).length(manifest.years) + pooled,
        "Events": f"{sum(part.events for part in manifest.parts):,}",
        "Model": _model_in_words(event_set),
        **({"Seed": seed} if (seed := _seed(event_set)) else {}),
        "Made with": f"catmod {manifest.versions.get('catmod', '')}",
    }
    names = [PurePath(name).name for name in (model.inputs if model else manifest.inputs)]
    more = f" and {len(names) - _FILES_NAMED:,} more" if names[_FILES_NAMED:] else ""
    text = "The model's parameters were given, and not fitted to data."
    tables = model.recipe.get("observations", {}).get("networks", ()) if model else ()
    if len(tables) > 1:
        own = (table.get("name") or str(place) for place, table in enumerate(tables, start=1))
        text = f"It was fitted to {len(tables)} networks of stations: {', '.join(own)}."
    elif names:
        text = f"It was {'fitted to' if model else 'made from'} "
        text += f"{', '.join(names[:_FILES_NAMED])}{more}."
    if (source := verdicts.checks[0]).verdict != "skip":
        record = str(source.detail).partition(" Suspect")[0]
        fitted = model is None or in_sample(evidence) or source.name in verdicts.at_fit
        text += f" {'The record has' if fitted else 'It is judged by'} {record}"
    elif past := re.search(r"The storms of (\d+) past years", verdicts.basis):
        text += f" It is judged by the storms of {past[1]} past years."
    yield Panel("What was modelled", page.facts(facts) + page.paragraphs(text))


def limits(evidence: Evidence) -> Iterator[Panel]:
    event_set, model = evidence.event_set, evidence.event_set.model
    texts: list[Any] = [*set_notes(event_set)]
    if model is None:
        texts += ["The set holds real storms, and says nothing of storms worse than those."]
    else:
        seasons = evidence.observations.years if evidence.observations else 0
        length = f"{many(seasons, 'season')} say" if 1 < seasons < 200 else "A short record says"
        texts += [
            "A pass means that the record cannot tell the model from the truth. "
            f"{length} little of the 1-in-200 year, which rests on the form of the model.",
            in_sample(evidence)
            and "The model is judged by the record that it was fitted to, which flatters it. "
            "`--recipe` names other seasons to judge it by.",
            f"The sampling error is that of {many(event_set.years, 'simulated year')}, and more "
            "years reduce it. The parameter error is that of the record, and they do not.",
            "Neither error covers the choice of model, faults that the whole record shares, or a "
            "climate other than the one that was simulated.",
            "The hazard is checked only where it was observed.",
        ]
    texts += ["Losses are ground-up, without policy terms, and take the damage curve as exact."]
    body = page.bullets([text for text in texts if text])
    if model and model.warnings:
        body += f"<h3>Warnings from the fit</h3>{page.bullets(model.warnings)}"
    yield Panel("Limits", body)


def recipes(evidence: Evidence) -> Iterator[Panel]:
    """The set's recipe, and that of each model that it took ready fitted."""
    own, model = evidence.event_set.manifest.recipe, evidence.event_set.model
    shown = [("The event set", own)]
    if model and model.blend:
        shown += [(f"The fit of {each.name}", each.model.recipe) for each in model.blend]
    elif model and "model" in own:
        shown += [("The fit of its model", model.recipe)]
    blocks = (f"<h3>{escape(name)}</h3><pre>{escape(as_toml(x))}</pre>" for name, x in shown)
    yield Panel("Recipe", page.paragraphs("Every default is filled in.") + "".join(blocks))


def inputs(evidence: SourcedEvidence) -> Iterator[Panel]:
    manifest, model = evidence.event_set.manifest, evidence.event_set.model
    own = {digest: name for name, digest in manifest.inputs.items()}
    fitted = {digest: name for name, digest in model.inputs.items()} if model else {}
    read = [*evidence.files, *(evidence.portfolio.input_files() if evidence.portfolio else ())]
    now = {digest: name for name, digest in checksums(filter(Path.is_file, read)).items()}
    rows = [  # a model keeps only the files' names, and the others know their paths
        (
            "the fit" if digest in fitted else "the run" if digest in own else "this report",
            name,
            digest,
        )
        for digest, name in (fitted | own | now).items()
    ]
    facts = {
        "Seed": _seed(evidence.event_set) or "none",
        **({"Fitted with": _versions(model.versions)} if model else {}),
        "Run with": _versions(manifest.versions),
        "Reported with": f"catmod {version('catmod')}",
        "Fingerprint": manifest.fingerprint,
    }
    files = pd.DataFrame(rows, columns=["read by", "file", "SHA-256"])
    listed = page.table(files, "files") if rows else page.paragraphs("No file was read.")
    yield Panel("Input files, seed and versions", page.facts(facts) + listed)


def as_toml(table: Mapping[str, Any], path: str = "") -> str:
    """A stored recipe as TOML, which has no word for the options that are None."""
    lines, below = [], []
    for key, value in table.items():
        name = f"{path}{_key(key)}"
        if isinstance(value, Mapping) and not path:
            below += [f"\n[{name}]", as_toml(value, f"{name}.")]
        elif key in ("metrics", "blend", "networks") and isinstance(value, list | tuple):
            below += [x for each in value for x in (f"\n[[{name}]]", as_toml(each, f"{name}."))]
        elif value is not None:
            lines.append(f"{_key(key)} = {_value(value)}")
    return "\n".join([*lines, *below]).strip()


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_key(k)} = {_value(v)}" for k, v in value.items() if v is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _seed(event_set: EventSet) -> str:
    """That of the simulated years, or of the members of real storms. It is blank without either."""
    recipe, seed = event_set.manifest.recipe, event_set.manifest.seed
    if "reconstruction" in recipe:
        seed = recipe["reconstruction"].get("seed")
    elif recipe.get("historical", {}).get("members"):
        seed = recipe.get("simulator", {}).get("seed")
    return "" if seed is None else str(seed)


def _versions(versions: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {number}" for name, number in versions.items()) or "not recorded"


def _model_in_words(event_set: EventSet) -> str:
    model, recipe = event_set.model, event_set.manifest.recipe
    if model is None:
        return "rebuilt storms" if "reconstruction" in recipe else "historical storms"
    parts = [model.recipe[kind]["use"] for kind in ("marginal", "dependence")]
    if model.blend:
        parts = ["blend of " + " and ".join(f"{x.name} ({x.weight:.0%})" for x in model.blend)]
    return " · ".join([*parts, recipe["simulator"]["use"]])
