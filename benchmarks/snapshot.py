"""Record what every bundled scenario gives under each command that applies, and compare two such records.

A change that is meant to keep behaviour is checked by recording before and after it:

    python benchmarks/snapshot.py record /tmp/before
    python benchmarks/snapshot.py record /tmp/after
    python benchmarks/snapshot.py compare /tmp/before /tmp/after
"""

import argparse
import contextlib
import fnmatch
import io
import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import epictl
from epictl.cli.main import main as run_command
from epictl.scenario import bundled

COMMANDS = ("simulate", "optimize", "fit", "analyze", "sweep", "plot", "report", "check", "list", "new", "data")
# Options that no bundled scenario turns on. `{x}` is the result folder of the run named x.
VARIANTS = {
    "gillespie": "simulate sir --runs 200 --set solver.method=gillespie --set constraints.cap.path=I<=150",
    "tau-leap": "simulate sir --runs 200 --set solver.method=tau-leap --set constraints.ill.integral=I<=3000",
    "forward-backward": "optimize sqeiar-covid --set solver.control=forward-backward",
    "forward-backward-events": "optimize sqeiar-impulsive --set solver.control=forward-backward",
    "levels": "optimize sir-lockdown-budget --set controls.u.levels=[0,0.5] --set controls.u.hold=10",
    "compare-controls": "optimize sqeiar-covid --set solver.compare_controls=true",
    "posterior": "fit boarding-school --data {data}/boarding_school_1978.csv --draws 200",
    "profile": "fit boarding-school --data {data}/boarding_school_1978.csv --set fit.profile=true",
    "holdout": "fit boarding-school --data {data}/boarding_school_1978.csv --holdout 3",
    "forecast": "simulate posterior/fitted.yaml --draws posterior/draws.csv --set constraints.cap.path=I<=300",
    "robust": "optimize sir-lockdown-capacity --draws draws.csv",
}
NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?")


def runs(data: Path) -> Iterator[tuple[str, list[str]]]:
    """The name and the arguments of each run."""
    yield from ((f"{command}.help", [command, "--help"]) for command in COMMANDS)
    yield from (("schema", ["schema"]), ("list", ["list"]))
    for name in bundled.listing(bundled.SCENARIOS):
        spec = epictl.load(name).spec
        yield f"{name}.check", ["check", name]
        applies = {"simulate": True, "optimize": spec.controls, "fit": spec.fit, "analyze": True, "sweep": spec.sweep}
        for command in filter(applies.get, applies):
            words = [command, name, "--no-plots", "--out", f"{name}.{command}"]
            if command == "fit" and spec.fit.data and not Path(spec.fit.data).is_file():
                words += ["--data", str(data / Path(spec.fit.data).name)]
            yield f"{name}.{command}", words + (["--jobs", "1"] if command == "sweep" else [])
    for name, line in VARIANTS.items():
        yield name, [*line.format(data=data).split(), "--no-plots", "--out", name]


def record(folder: Path, data: Path, pattern: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    Path("draws.csv").write_text("beta\n" + "".join(f"{0.46 + 0.002 * k:.3f}\n" for k in range(30)))
    for name, words in runs(data):
        if fnmatch.fnmatch(name, pattern):
            printed = io.StringIO()
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
                status = run_command(words)
            Path(f"{name}.log").write_text(f"exit status {status}\n{printed.getvalue()}")


def difference(before: str, after: str) -> float:
    """The greatest relative difference between the numbers of two texts; infinite if their words differ."""
    if NUMBER.sub("#", before).split() != NUMBER.sub("#", after).split():
        return float("inf")
    pairs = zip(map(float, NUMBER.findall(before)), map(float, NUMBER.findall(after)), strict=True)
    return max((abs(old - new) / max(abs(old), abs(new), 1e-9) for old, new in pairs), default=0.0)


def _content(file: Path) -> str:
    """A file's text, without the place of the installed package or the order of a summary's keys."""
    text = re.sub(r"[^\s'\"]*/scenarios/", "", file.read_text("utf-8")) if file.is_file() else '"absent"'
    return json.dumps(json.loads(text), indent=1, sort_keys=True) if file.suffix == ".json" else text


def compare(before: Path, after: Path, tolerance: float) -> int:
    """Print the files of the runs in `after` that differ, and return 1 if any does by more than the tolerance."""
    names = [log.stem for log in sorted(after.glob("*.log"))]
    files = [Path(f"{name}.log") for name in names]
    files += sorted({p.relative_to(root) for root in (before, after) for name in names for p in root.glob(f"{name}/*")})
    differences = {}
    for file in files:
        old, new = _content(before / file), _content(after / file)
        if old != new:
            differences[file] = difference(old, new)
            print(f"{file}: {differences[file]:.2g}")
    print(f"{len(files) - len(differences)} of {len(files)} files of {len(names)} runs are identical")
    return int(max(differences.values(), default=0) > tolerance)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    actions = parser.add_subparsers(dest="action", required=True)
    recording, comparing = actions.add_parser("record"), actions.add_parser("compare")
    recording.add_argument("folder", type=Path)
    recording.add_argument("--data", type=Path, default=Path("..", "shared", "data"))
    recording.add_argument("--only", default="*", metavar="PATTERN", help="such as '*.optimize'")
    comparing.add_argument("folders", type=Path, nargs=2)
    comparing.add_argument("--tolerance", type=float, default=1e-6)
    options = parser.parse_args()
    if options.action == "compare":
        return compare(*options.folders, options.tolerance)
    record(options.folder, options.data.resolve(), options.only)
    return 0


if __name__ == "__main__":
    sys.exit(main())
