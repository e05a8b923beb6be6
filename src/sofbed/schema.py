"""Generate the JSON Schemas of experiment files and inventories, for use in editors.

A schema checks only keys and structure. Values are checked when sofbed reads the file. Pydantic's
schema generator is not used, because it cannot see the types behind a `PlainValidator`.
"""

from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import PlainValidator

from sofbed.field_types import ChoiceParser, Section

Schema = dict[str, Any]

_DIALECT = "http://json-schema.org/draft-07/schema#"
_SCALAR: Schema = {"type": ["string", "number", "boolean"]}


def schema_of(model: type[Section], title: str) -> Schema:
    """Return the JSON Schema of a file whose top level is `model`."""
    definitions: dict[str, Schema] = {}
    top_level = _section_schema(model, definitions)
    return {"$schema": _DIALECT, "title": title, **top_level, "definitions": definitions}


def _section_schema(model: type[Section], definitions: dict[str, Schema]) -> Schema:
    """Return the schema of a section, and add the sections inside it to `definitions`."""
    properties = {}
    required_keys = []
    for key, field in model.model_fields.items():
        value_schema = _type_schema(field.rebuild_annotation(), definitions)
        if field.is_required():
            properties[key] = value_schema
            required_keys.append(key)
        else:
            properties[key] = _any_of([value_schema, {"type": "null"}])
    mapping_schema = {"type": "object", "properties": properties, "additionalProperties": False}
    if required_keys:
        mapping_schema["required"] = required_keys
    shorthand_schemas = [{"type": json_type} for json_type in model.shorthands]
    return _any_of([mapping_schema, *shorthand_schemas])


def _type_schema(annotation: object, definitions: dict[str, Schema]) -> Schema:
    """Return the schema of a field's type, and add the sections in it to `definitions`."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        base_type, *metadata = arguments
        for item in metadata:
            if isinstance(item, PlainValidator) and isinstance(item.func, ChoiceParser):
                return {"enum": list(item.func.choices)}
        return _type_schema(base_type, definitions)
    if origin in (Union, UnionType):
        member_types = [member for member in arguments if member is not NoneType]
        return _any_of([_type_schema(member, definitions) for member in member_types])
    if origin in (tuple, list):
        item_schema = _type_schema(arguments[0], definitions)
        # A single item may be written in place of a list of one.
        return _any_of([{"type": "array", "items": item_schema}, item_schema])
    if origin is dict:
        _key_type, value_type = arguments
        return {"type": "object", "additionalProperties": _type_schema(value_type, definitions)}
    if isinstance(annotation, type) and issubclass(annotation, Section):
        name, _, _ = annotation.__name__.partition("[")  # all `Range[...]` share one definition
        if name not in definitions:
            definitions[name] = _section_schema(annotation, definitions)
        return {"$ref": f"#/definitions/{name}"}
    if annotation is Any:
        return {}
    return _SCALAR


def _any_of(schemas: list[Schema]) -> Schema:
    """Return a schema that accepts what any of these does, without nesting or duplicates."""
    alternatives: list[Schema] = []
    for schema in schemas:
        for alternative in schema.get("anyOf", [schema]):
            if alternative not in alternatives:
                alternatives.append(alternative)
    return {"anyOf": alternatives} if len(alternatives) > 1 else alternatives[0]
