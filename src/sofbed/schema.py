"""JSON Schemas of our files, for editors. They check keys and shapes; values are left to us."""

from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from sofbed.field_types import Section

Schema = dict[str, Any]
_SCALAR: Schema = {"type": ["string", "number", "boolean"]}


def schema_of(model: type[Section], title: str) -> Schema:
    sections: dict[str, Schema] = {}
    top = _section(model, sections)
    draft = "http://json-schema.org/draft-07/schema#"
    return {"$schema": draft, "title": title, **top, "definitions": sections}


def _section(model: type[Section], sections: dict[str, Schema]) -> Schema:
    keys = {}
    for name, field in model.model_fields.items():
        own = _of(field.rebuild_annotation(), sections)
        keys[name] = own if field.is_required() else _any([own, {"type": "null"}])
    required = [name for name, field in model.model_fields.items() if field.is_required()]
    whole = {"type": "object", "properties": keys, "additionalProperties": False}
    whole |= {"required": required} if required else {}
    return _any([whole, *({"type": kind} for kind in model.shorthands)])


def _of(kind: Any, sections: dict[str, Schema]) -> Schema:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        choices = (getattr(getattr(own, "func", None), "choices", None) for own in parts[1:])
        return next(({"enum": list(own)} for own in choices if own), None) or _of(
            parts[0], sections
        )
    if origin in (Union, UnionType):
        return _any([_of(part, sections) for part in parts if part is not NoneType])
    if origin in (tuple, list):
        item = _of(parts[0], sections)
        return _any([{"type": "array", "items": item}, item])  # one may stand for a list of one
    if origin is dict:
        return {"type": "object", "additionalProperties": _of(parts[1], sections)}
    if isinstance(kind, type) and issubclass(kind, Section):
        if (name := kind.__name__.partition("[")[0]) not in sections:
            sections[name] = _section(kind, sections)
        return {"$ref": f"#/definitions/{name}"}
    return {} if kind is Any else _SCALAR


def _any(options: list[Schema]) -> Schema:
    flat = [own for option in options for own in option.get("anyOf", [option])]
    distinct = [own for index, own in enumerate(flat) if own not in flat[:index]]
    return {"anyOf": distinct} if len(distinct) > 1 else distinct[0]
