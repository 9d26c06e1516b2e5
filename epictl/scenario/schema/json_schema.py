"""The JSON Schema of a scenario file as written: before `extends`, model names and attached files are resolved."""

import sys

from epictl.scenario import bundled
from epictl.scenario.fields import SECTION
from epictl.scenario.raw import Document, Raw
from epictl.scenario.schema.spec import Spec

_TEXT = {"type": "string"}


def json_schema() -> Document:
    """The JSON Schema that `epictl schema` prints for editors."""
    found: Document = {}
    schema = _mergeable(_linked(Spec.model_json_schema(), found) | {"$defs": found})
    definitions, keys = schema["$defs"], schema["properties"]
    keys["extends"] = definitions["Model"]["properties"]["extends"] = _TEXT
    keys["model"] = {"anyOf": [{"enum": list(bundled.listing(bundled.MODELS))}, _TEXT, keys["model"]]}
    attached = dict.fromkeys(("file", "table", "column", "time"), _TEXT) | {
        "interpolate": {"enum": ["steps", "linear"]}
    }
    definitions["Schedule"]["properties"] |= attached
    # With `by`, a schedule's values are lists nested to any depth.
    for kind in ("steps", "linear"):
        _allow(definitions["Schedule"]["properties"][kind]["anyOf"][0], {"type": "array"})
    fit = definitions["Fit"]["properties"]
    fit["estimate"] = {"anyOf": [fit["estimate"], _TEXT, {"type": "array", "items": _TEXT}]}
    for name in ("By", "ConstantsBy", "InitialBy"):
        definitions[name]["properties"] |= {"table": _TEXT, "column": _TEXT}
    _allow(definitions["Model"]["properties"]["strata"], {"type": "array", "items": {"type": ["number", "string"]}})
    _allow(definitions["Model"]["properties"]["parameters"], {"$ref": "#/$defs/ConstantsBy"})
    table = {"type": "object", "properties": {"table": _TEXT, "column": _TEXT}, "required": ["table"]}
    _allow(keys["initial"], table)
    _allow(definitions["Model"]["properties"]["parameters"], {"type": ["number", "string", "array"]})
    for name in ("Schedule", "Target"):
        _allow(definitions["Model"]["properties"]["parameters"], {"$ref": f"#/$defs/{name}"})
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "epictl scenario"}


def _linked(node: Raw, definitions: Document) -> Raw:
    """A schema with a reference for each section within it. The sections' own schemas are added to `definitions`."""
    if isinstance(node, list):
        return [_linked(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    result = {key: _linked(item, definitions) for key, item in node.items() if key != SECTION}
    if SECTION not in node:
        return result
    module, _, own = node[SECTION].rpartition(".")
    # Two modules have a Range.
    name = module.rpartition(".")[2].title() + own if own == "Range" else own
    if name not in definitions:
        definitions[name] = _linked(getattr(sys.modules[module], own).model_json_schema(), definitions)
    return {"$ref": f"#/$defs/{name}"} | result


def _allow(mapping: Document, option: Document) -> None:
    mapping["additionalProperties"] = {"anyOf": [mapping["additionalProperties"], option]}


def _mergeable(node: Raw) -> Raw:
    """A file that extends another may leave out any key, or remove one with null; and one item stands for a list."""
    if isinstance(node, list):
        return [_mergeable(item) for item in node]
    if not isinstance(node, dict):
        return node
    result = {("anyOf" if key == "oneOf" else key): _mergeable(item) for key, item in node.items() if key != "required"}
    if result.get("type") == "string":
        result["type"] = ["string", "number"]
    if result.get("type") == "array" and "items" in result:
        return {"anyOf": [result, result["items"]]}
    for item in result.get("properties", {}).values():
        if "additionalProperties" in item:
            item["type"] = ["object", "null"]
    if isinstance(result.get("additionalProperties"), dict):
        _allow(result, {"type": "null"})
    return result
