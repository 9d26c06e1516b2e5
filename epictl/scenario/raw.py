"""The types of a scenario's data before it is validated."""

from typing import Any, TypeAlias

# Whatever a YAML file or a calling program gives: a scalar, a list or a mapping, nested to any depth.
Raw: TypeAlias = Any
# A whole scenario, or one section of it, as plain data.
Document = dict[str, Raw]
