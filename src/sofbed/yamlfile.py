"""Reads YAML and JSON with every value as typed, and points at the line of an error."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from sofbed.errors import InputError
from sofbed.textfile import read_text

KeyPath = Sequence[str | int]  # keys and list indices, from the top of a document

Model = TypeVar("Model", bound=BaseModel)
DEEPEST, MOST_ALIASED = 32, 1_000_000
_TOO_DEEP = f"it is nested over {DEEPEST} deep"
_BEFORE_VALUE = re.compile(r"(?m)^[-\xa0 ]*([\w.]+:[\xa0 ]+)?")
_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_SafeLoader):  # type: ignore[misc]
    # No guessing of types: the nodes NO, 010 and 1.10 keep their names.
    yaml_implicit_resolvers = {  # noqa: RUF012
        start: [rule for rule in rules if rule[0].endswith((":null", ":merge"))]
        for start, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, _twice(key.value), key.start_mark)
                seen.add(key.value)
        # Merging rewrites a node, which would then seem to repeat keys if it is merged again.
        return super().construct_mapping(yaml.MappingNode(node.tag, list(node.value)), deep)


def _twice(key: str) -> str:
    return f'the key "{key}" is given twice'


@dataclass(frozen=True)
class SourceFile:
    """Where settings came from: a file and its text, or else a program."""

    path: Path | None = None
    text: str = ""
    folder: Path = Path()  # what paths are relative to

    def error(self, place: KeyPath, cause: str) -> InputError:
        shown = place[:-1] if place and isinstance(place[-1], int) else place
        keys = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in shown)
        file = f"{self.path}{self._line(place)}" if self.path else ""
        return InputError(": ".join(filter(None, (file, keys.removeprefix("."), cause))))

    def validated(self, model: type[Model], content: object) -> Model:
        try:
            return model.model_validate(content, context=self.folder)
        except ValidationError as errors:
            error = errors.errors()[0]
            place = [step for step in error["loc"] if step != "[key]"]
            details = error.get("ctx", {})
            if error["type"] == "at_key":
                place.append(details["key"])
            plain = {"missing": "this key is required", "tuple_type": "expected a list"}
            cause = details.get("error") or plain.get(error["type"], error["msg"])
            raise self.error(place, str(cause)) from None

    def _line(self, place: KeyPath) -> str:
        """The line of the deepest part of `place` that the text holds."""
        node, line = None, ""
        with suppress(yaml.YAMLError):  # not quite all JSON is YAML
            node = yaml.compose(self.text.replace("\t", " "), _Loader)
        for step in place:
            children: dict[Any, Any] = {}
            if isinstance(node, yaml.MappingNode):
                if step == 0:  # one item may stand for a list of one
                    continue
                children = {str(key.value): (key, value) for key, value in node.value}
            elif isinstance(node, yaml.SequenceNode):
                children = {index: (item, item) for index, item in enumerate(node.value)}
            if step not in children:
                break
            marked, node = children[step]
            line = f":{marked.start_mark.line + 1}"
        return line


def read(path: Path) -> tuple[object, SourceFile]:
    # What is pasted from a web page has no-break spaces where YAML needs plain ones.
    text = _BEFORE_VALUE.sub(lambda found: found[0].replace("\xa0", " "), read_text(path))
    try:
        if path.suffix.lower() == ".json":
            content = json.loads(text, object_pairs_hook=_unique, parse_int=str, parse_float=str)
            _require_shallow(content)
        else:
            _require_bounds(text)
            content = yaml.load(text, _Loader)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg}{_there(text, error.lineno - 1, error.colno - 1)}"
        raise InputError(f"{path}:{error.lineno}: {cause}") from None
    except yaml.MarkedYAMLError as error:
        at = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
        within = ""
        if error.context and error.context_mark:
            within = f", {error.context} from line {error.context_mark.line + 1}"
        if (mark := error.problem_mark) and "cannot start" in str(error.problem):
            within = _there(text, mark.line, mark.column)
        raise InputError(f"{path}{at}: {error.problem}{within}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
    return content, SourceFile(path, text, path.parent)


def _there(text: str, line: int, column: int) -> str:
    rest = "".join(text.split("\n")[line : line + 1])[column : column + 20]
    return ": a tab. Indent with spaces" if rest.startswith("\t") else f', at "{rest}"' * bool(rest)


def _require_bounds(text: str) -> None:
    """Before anything is built: libyaml would overflow its stack, and aliases can multiply."""
    values = aliased = 0
    inside: list[tuple[str | None, int]] = []  # each open collection's anchor, and `values` before
    anchored: dict[str | None, tuple[int, int]] = {}  # the values and the depth of each
    reached = [0]  # the greatest depth, within each open collection
    for event in yaml.parse(text, _Loader):
        fault, size, depth = "", 0, 0
        if isinstance(event, yaml.CollectionStartEvent):
            inside.append((event.anchor, values))
            anchored[event.anchor] = 0, DEEPEST + 1  # for an alias inside its own anchor
            reached.append(0)
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), size, depth = inside.pop(), 1, reached.pop() + 1
            anchored[anchor] = values + 1 - before, depth
        elif isinstance(event, yaml.AliasEvent):
            size, depth = anchored.get(event.anchor, (0, 0))
            if (aliased := aliased + size) > MOST_ALIASED:
                fault = f"its aliases stand for over {MOST_ALIASED:,} values"
        elif isinstance(event, yaml.ScalarEvent):
            anchored[event.anchor] = (size := 1), 0
        values, reached[-1] = values + size, max(reached[-1], depth)
        if getattr(event, "tag", None) not in (None, "!", "tag:yaml.org,2002:str"):
            fault = "YAML's tags are not read. Quote a value that starts with !"
        if fault or len(inside) + depth > DEEPEST:
            mark: Any = event.start_mark
            raise yaml.MarkedYAMLError(None, None, fault or _TOO_DEEP, mark)


def _require_shallow(content: object, depth: int = 1) -> None:
    if isinstance(content, dict | list):
        if depth > DEEPEST:
            raise ValueError(_TOO_DEEP)
        for item in content.values() if isinstance(content, dict) else content:
            _require_shallow(item, depth + 1)


def _unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(mapping := dict(pairs)) < len(pairs):
        raise ValueError(_twice(Counter(key for key, _ in pairs).most_common(1)[0][0]))
    return mapping
