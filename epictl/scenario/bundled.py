"""The models and scenarios that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
MODELS = _PACKAGE / "model" / "library"
# A wheel holds the scenarios inside the package; a checkout holds them beside it.
SCENARIOS = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"


def listing(folder: Path) -> dict[str, Path]:
    """The YAML files in a folder, by name."""
    return dict(sorted((path.stem, path) for path in folder.glob("*.yaml")))
