"""Plain data as YAML that yaml_io reads back unchanged."""

import os

import yaml
from pydantic_core import to_json

from epictl.scenario.raw import Document, Raw
from epictl.scenario.syntax import Table
from epictl.scenario.yaml_io import scalar


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Raw) -> bool:
        return True


def _represent_text(dumper: yaml.SafeDumper, text: str) -> yaml.Node:
    # PyYAML would leave `1e5` bare, which these rules read back as a number.
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style=None if scalar(text) is text else "'")


_Dumper.add_representer(str, _represent_text)


def dump(document: Document) -> str:
    """PyYAML needs seconds for a large table, so it writes a token for each, which the rows then replace."""
    tables: dict[str, Table] = {}

    def without_tables(value: Raw) -> Raw:
        if isinstance(value, Table):
            tables[token := f"table{os.urandom(8).hex()}"] = value
            return [token]
        return {key: without_tables(item) for key, item in value.items()} if isinstance(value, dict) else value

    options: Document = {"sort_keys": False, "allow_unicode": True, "default_flow_style": None, "width": 110}
    text = str(yaml.dump(without_tables(document), Dumper=_Dumper, **options))
    for token, table in tables.items():
        before, after = text.split(token)
        line = before.rpartition("\n")[2]
        margin = "\n" + " " * (len(line) - len(line.lstrip()) + 2)
        text = before + ",".join(margin + to_json(row).decode().replace(",", ", ") for row in table) + after
    return text
