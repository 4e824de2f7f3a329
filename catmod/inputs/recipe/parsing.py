"""Turning a recipe's tables into options, and their faults into one clear message."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError, ValidationInfo

from catmod.core.data.held import hold
from catmod.core.data.in_memory import is_data, is_xarray
from catmod.core.data.nesting import TooDeep, load_toml
from catmod.core.data.observations import Observations
from catmod.core.errors import CatmodError, suggest
from catmod.core.interfaces.component import Component, Options
from catmod.core.interfaces.reader import Reader, expand_paths
from catmod.core.registry import Registry, installed
from catmod.inputs.readers.held_reader import stations_as_table
from catmod.inputs.readers.networks import OWN_KEYS, Network, Networks

T = TypeVar("T", bound=Options)
C = TypeVar("C", bound=Component)
_FALLBACK_READER = "table"


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """The content and the text of a TOML file."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise CatmodError(
            f"{path}: cannot read the recipe ({error.strerror}). `catmod init` writes a starter."
        ) from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = re.sub(r"\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise CatmodError(f"{path}, line {line}: not UTF-8 text. Save it as UTF-8.") from None
    try:
        return load_toml(text), text
    except TooDeep as error:
        raise CatmodError(f"{path}: {error}, as no recipe's are. Check the file.") from None
    except tomllib.TOMLDecodeError as error:
        if (at := text.find("\N{NO-BREAK SPACE}")) >= 0:
            line = text.count("\n", 0, at) + 1
            raise CatmodError(
                f"{path}: not valid TOML: {error}. Line {line} has a no-break space, as text "
                "pasted from a web page often does: retype it as a plain space."
            ) from None
        raise CatmodError(
            f"{path}: not valid TOML: {error}. Text needs straight quotes, paths forward "
            "slashes, numbers a decimal point and dates the form 2014-02-28."
        ) from None


@dataclass(frozen=True)
class Parser:
    """Validates the tables of one recipe. `text` is its TOML, if any, for line numbers.

    The files that a `stored` recipe names need not exist.
    """

    source: str
    folder: Path
    registry: Registry
    text: str = ""
    stored: bool = False

    def options(self, cls: type[T], table: Any, name: str) -> T:
        context = {"folder": self.folder, "in_file": bool(self.text), "reader": self._nested_reader}
        context["stored"] = self.stored
        try:
            return cls.model_validate(self._table(table, name), context=context)
        except ValidationError as error:
            # A misspelt key explains a missing one, and a check of ours beats a type mismatch.
            rank = {"extra_forbidden": 0, "value_error": 1}
            fault = min(error.errors(), key=lambda e: rank.get(e["type"], 2))
            keys, known = _follow(cls, fault["loc"])
            if fault["type"] == "extra_forbidden":
                known += OWN_KEYS if issubclass(cls, Reader) and not keys[1:] else ()
                cause = f"unknown key. {suggest(keys[-1], known)}"
            elif fault["type"] == "missing" and keys[-1] == fault["loc"][-1]:
                cause = "this key is required. Add it."
            elif fault["type"] == "value_error":
                cause = fault["msg"].removeprefix("Value error, ").rstrip(".") + "."
            else:
                given = fault["input"]
                shown = f"a {type(given).__name__}" if is_data(given) else repr(given)
                cause = f"{fault['msg']}, but it is {shown}."
            raise self.fault(name, ".".join(keys), cause) from None

    def component(self, base: type[C], table: Any, name: str) -> C:
        """The component of a table. From Python it may also be a name, a class or an instance."""
        if isinstance(table, str) and not self.text:
            table = {"use": table}
        cls = table if isinstance(table, type) else type(table)
        if issubclass(cls, Component):
            if not issubclass(cls, base):
                raise self.fault(name, "", f"{cls.__name__} is no {base.kind}, but a {cls.kind}.")
            self.registry.add_local(cls)
            return self.options(cls, {}, name) if table is cls else table
        options = dict(self._table(table, name))
        use = options.pop("use", None)
        if not isinstance(use, str):
            choices = suggest("", [known.name for known in self.registry.all(base)])
            raise self.fault(name, "use", f"name the {base.kind} to use, in quotes. {choices}")
        try:
            cls = self.registry.get(base, use)
        except CatmodError as error:
            raise self.fault(name, "use", str(error)) from None
        return self.options(cls, options, name)

    def reader(self, table: Any, name: str = "observations") -> Reader:
        """The reader that `use` names, or else the one that recognises the first file."""
        if isinstance(table, Reader):
            return self.component(Reader, table, name)
        if isinstance(table, list | tuple):
            return self._networks(table, name)
        table = {"path": table} if is_data(table) else dict(self._table(table, name))
        if is_list_of_networks(table.get("path")):
            shared = {key: value for key, value in table.items() if key != "path"}
            return self._networks([shared | _as_table(each) for each in table["path"]], name)
        if table.get("use") == Networks.name and set(table) == {"use", "networks"}:
            return self._networks(table["networks"], name)
        if self._network_keys(table):
            return self._networks([table], name)
        if is_data(table.get("path")):
            table = self._in_memory(table, name)
        use = table.get("use") or self._recognise(table.get("path"))
        return self.component(Reader, {**table, "use": use}, name)

    def _networks(self, tables: Any, name: str) -> Reader:
        """The reader of repeated tables. One that has no key of a network stands for itself."""
        if not tables or not isinstance(tables, list | tuple):
            raise self.fault(name, "", "there is no network in the list. Give at least one.")
        networks = []
        for place, given in enumerate(tables):
            table = dict(self._table(_as_table(given), name))
            own = {key: table.pop(key) for key in self._network_keys(table)}
            parser = self._within(name, place, own.get("name")) if tables[1:] else self
            for holder, key in ((table, "exclude_values"), (own, "steps")):
                if "name" in own and key in holder:
                    holder[key] = _own_stations(holder[key], own["name"])
            reader = parser.reader(table, name)
            if not own and not tables[1:]:
                return reader
            if "name" not in own and tables[1:] and reader.name != "held":
                cause = 'each of several networks needs one. Add it, as in name = "ireland".'
                raise parser.fault(name, "name", cause)
            networks.append(parser.options(Network, {**own, "reader": reader}, name))
        return self.options(Networks, Networks.of(networks), name)

    def _network_keys(self, table: Mapping[str, Any]) -> list[str]:
        """The table's keys of a network. A reader that has an option of such a name keeps it."""
        if not (keys := [key for key in OWN_KEYS if key in table]) or is_data(table.get("path")):
            return keys
        use = table.get("use") or self._recognise(table.get("path"))
        taken = [key for r in self.registry.all(Reader) if r.name == use for key in r.model_fields]
        return [key for key in keys if key not in taken]

    def _within(self, table: str, place: int, network: Any) -> "Parser":
        """The parser of one of several tables, which sees only that one's lines."""
        pieces = re.split(rf"(?m)^(?=[ \t]*\[\[\s*{table}\s*\]\])", self.text)
        before = "".join(pieces[: place + 1]).count("\n")
        text = "\n" * before + "".join(pieces[place + 1 : place + 2])
        called = f"'{network}'" if network else place + 1
        return replace(self, source=f"{self.source}, network {called}", text=text or self.text)

    def _in_memory(self, table: dict[str, Any], name: str) -> dict[str, Any]:
        data = table["path"]
        try:
            data = stations_as_table(data) if is_xarray(data) else data
            return {**table, "path": hold(data, name)}
        except ValueError as error:
            raise self.fault(name, "", f"{error}.") from None

    def fault(self, table: str, key: str, cause: str) -> CatmodError:
        place = " ".join(filter(None, [f"[{table}]" if table else "", key]))
        return CatmodError(f"{self.source}{self._line(table, key)}: {place}: {cause}")

    def _recognise(self, patterns: Any) -> str:
        try:
            first = expand_paths(patterns, self.folder)[0]
        except ValueError:
            return _FALLBACK_READER  # whose validation will say what is wrong with the path
        readers = self.registry.all(Reader)
        special = (r.name for r in readers if r.name != _FALLBACK_READER and r.recognises(first))
        return next(special, _FALLBACK_READER)

    def _nested_reader(self, table: Any, info: ValidationInfo) -> Reader:
        return self.reader(table, info.field_name or "observations")

    def _table(self, table: Any, name: str) -> Mapping[str, Any]:
        if not isinstance(table, Mapping) or is_data(table):
            raise self.fault("", name, f"must be a table. Write [{name}] with its keys below.")
        return table

    def _line(self, table: str, key: str) -> str:
        """The line of the key, or failing that of its table, where there is just one."""
        word = re.escape(key.split(".")[0])
        current, headers, hits = "", [], []
        for number, line in enumerate(self.text.split("\n"), start=1):
            if header := re.match(r"\s*\[+\s*([\w.-]+)\s*\]", line):
                current = header[1]
                if current == (table or key):
                    headers.append(number)
            elif current == table and re.match(rf"\s*{word}\s*[=.]", line):
                hits.append(number)
        lines = hits or headers
        return f", line {lines[0]}" if len(lines) == 1 else ""


def is_list_of_networks(value: Any) -> bool:
    """Whether it is a list of [observations] tables or of `Observations`, and not one of files."""
    listed = isinstance(value, list | tuple)
    return listed and any(isinstance(each, Mapping | Observations | Reader) for each in value)


def _as_table(network: Any) -> Any:
    if isinstance(network, Reader):
        return network.table()
    return dict(network) if isinstance(network, Mapping) else {"path": network}


def _own_stations(entries: Any, network: Any) -> Any:
    """Exclusions or steps, whose stations may be named as they are shown, after their network."""
    if not isinstance(entries, list | tuple):
        return entries
    return [
        {**each, "station": each["station"].removeprefix(f"{network}:")}
        if isinstance(each, Mapping) and isinstance(each.get("station"), str)
        else each
        for each in entries
    ]


def _follow(cls: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[str], list[str]]:
    """The recipe keys in an error's location, and the keys allowed beside the last of them."""
    keys: list[str] = []
    known: list[str] = []
    model: type[BaseModel] | None = cls
    for part in location:
        if model is None:
            break
        if isinstance(part, str) and (part in model.model_fields or part == location[-1]):
            keys.append(part)
            known = list(model.model_fields)
            field = model.model_fields.get(part)
            model = _nested(field.annotation) if field else None
    return keys, known


def _nested(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested, get_args(annotation))), None)


def read_observations(path: Any, **options: Any) -> Observations:
    """Read, check and screen observations.

    Args:
        path: A file, a glob or a list of them, or a DataFrame or xarray object. For several
            networks, a list of dicts that each have a `name`, a `path` and any other keys.
        **options: The other keys of a recipe's [observations] table, such as `sites`, `units` and
            `months`. They apply to every network that does not have its own.

    Returns:
        The observations, with speeds converted to m/s.

    Example:
        ```python
        catmod.read_observations("gusts.csv", sites="stations.csv", units="knots")
        ```
    """
    parser = Parser("read_observations", Path.cwd(), installed())
    return parser.reader({"path": path, **options}).read()
