"""The JSON Schema that `epictl schema` prints."""

import json
import re

from epictl.scenario.schema.json_schema import json_schema


def test_every_reference_is_to_a_definition_with_a_plain_name():
    schema = json_schema()
    assert set(re.findall(r'"#/\$defs/([^"]*)"', json.dumps(schema))) == set(schema["$defs"])
    assert all(name.isalpha() for name in schema["$defs"])


def test_a_target_may_be_a_value_or_a_default():
    schema = json_schema()
    for section in (schema, schema["$defs"]["Model"]):
        assert "#/$defs/Target" in json.dumps(section["properties"]["parameters"])
