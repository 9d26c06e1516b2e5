"""The `epictl` command: its subcommands, and how failures become exit statuses."""

import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import typer

from epictl import __version__
from epictl.cli import analyze, catalogue, check, data, fit, optimize, plot, report, simulate, sweep
from epictl.errors import EpictlError
from epictl.output.messages import tell

app = typer.Typer(
    help="Simulate, fit, analyse and optimally control epidemic models, from one YAML scenario.",
    epilog="Exit status: 0 done; 2 bad input; 3 no trustworthy answer; 1 anything else.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (simulate.simulate, optimize.optimize, fit.fit, analyze.analyze, sweep.sweep):
    app.command(rich_help_panel="Compute")(command)
app.command(rich_help_panel="Look at results")(plot.plot)
app.command(rich_help_panel="Look at results")(report.report)
app.command(rich_help_panel="Write a scenario")(check.check)
app.command("list", rich_help_panel="Write a scenario")(catalogue.list_bundled)
app.command(rich_help_panel="Write a scenario")(catalogue.new)
app.command(rich_help_panel="Write a scenario")(catalogue.schema)
app.add_typer(data.app, name="data", rich_help_panel="Write a scenario")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"epictl {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    try:
        try:
            app(args=arguments, prog_name="epictl")
        finally:
            sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or 0)
    except EpictlError as error:
        tell(str(error))
        return error.exit_status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 1
    except (OSError, MemoryError) as error:
        tell(f"error: {str(error) or 'out of memory'}")
        return 1
    except Exception as error:
        if os.environ.get("EPICTL_TRACEBACK"):
            raise
        tell(f"internal error: {type(error).__name__}: {error}\nThis is a bug; EPICTL_TRACEBACK=1 shows where it is.")
        return 1
    return 0


def run() -> None:
    """The entry point of the process."""
    # The matrices here are small: BLAS threads only cost start-up time and fight over the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects that live to the end. Searching them for garbage is a tenth of a short run.
    gc.set_threshold(50_000)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = main()
    if status == 130:
        tell("interrupted")
    # Python flushes once more as it exits, which would complain about a closed pipe or a full disk.
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()
    sys.exit(status)
