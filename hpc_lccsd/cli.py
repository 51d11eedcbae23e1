"""The command line. Heavy imports wait until the input has been checked."""

import gc
import json
import os
import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hpc_lccsd import __version__
from hpc_lccsd.errors import ConvergenceError, InputError, Interrupted, LccsdError
from hpc_lccsd.job.file import load_job
from hpc_lccsd.job.keys import Job, Keys, Request
from hpc_lccsd.kernels import notice
from hpc_lccsd.parallel.address_space import prepare_address_space
from hpc_lccsd.parallel.clock import stop_cleanly_on
from hpc_lccsd.parallel.launch import check_launch, ending_together, launched

if TYPE_CHECKING:
    from hpc_lccsd.parallel.world import World
    from hpc_lccsd.results import Result

_STARTED = time.monotonic()
_Command = Callable[..., Any]
_as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
_as_csv = click.option("--csv", "as_csv", is_flag=True, help="Print comma-separated values.")


def _flags(keys: type[Keys]) -> Callable[[_Command], _Command]:
    """A flag for each key. Values stay text, and are checked as a job file's are."""

    def decorate(command: _Command) -> _Command:
        for name, key in reversed(keys.model_fields.items()):
            if name in ("species", "properties"):
                continue
            flag, text = f"--{name.replace('_', '-')}", key.description or ""
            if key.annotation is bool:
                option = click.option(f"{flag}/--no-{flag[2:]}", name, default=None, help=text)
            else:
                if key.default:
                    text += f" Default: {key.default}."
                names = ("-o", flag) if name == "output" else (flag,)
                option = click.option(*names, name, metavar="VALUE", help=text)
            command = option(command)
        return command

    return decorate


def _world() -> "World":
    from hpc_lccsd.parallel.world import World

    world = World()
    check_launch(world)
    return world


def _say(kind: str, text: str) -> None:
    if launched()[0] == 0:
        click.echo(f"{kind}: {text}", err=True)


def _print(document: Any, as_json: bool, as_csv: bool, kind: str) -> None:
    from hpc_lccsd.display import tables

    if as_json:
        click.echo(json.dumps(document, indent=2, allow_nan=False))
    else:
        (tables.print_csv if as_csv else tables.print_tables)(kind, document)


def _one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("--json and --csv are two formats; choose one")


def _print_result(result: "Result", as_json: bool, as_csv: bool) -> None:
    _print(result.to_dict(), as_json, as_csv, "result")
    for warning in result.warnings:
        _say("warning", warning)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="hpc-lccsd", message="%(prog)s %(version)s")
def cli() -> None:
    """Relativistic all-order energies and properties of atoms with one valence electron.

    Start with `hpc-lccsd run Na`. For several ranks, put `mpiexec -n 4` in front.

    Exit status: 0; 2 for bad input; 3 if something did not converge; 75 after a clean early stop.
    """
    prepare_address_space()


@cli.command()
@click.argument("source", metavar="SPECIES|JOB.toml")
@_flags(Job)
@_as_json
@_as_csv
def run(source: str, as_json: bool, as_csv: bool, **flags: Any) -> None:
    """Solve for the core and the valence states. Flags override a job file."""
    from hpc_lccsd.job.plan import make_plan

    _one_format(as_json, as_csv)
    if launched()[1] > 1:
        job = _world().on_root(lambda: load_job(source, flags))
    else:
        job = load_job(source, flags)
    make_plan(job)
    if job.output:
        stop_cleanly_on(signal.SIGTERM)
    world = _world()
    with ending_together(world):
        gc.disable()  # the libraries make many objects and no garbage
        from hpc_lccsd.display.progress import Progress, on_standard_error
        from hpc_lccsd.driver.calculation import calculate

        gc.freeze()
        gc.enable()

        with on_standard_error() if world.root else Progress() as progress:
            result = calculate(job, world, progress, _STARTED)
    if world.root:
        _print_result(result, as_json, as_csv)
    if result.interrupted:
        advice = "run the same command to go on" if job.output else "with -o it could have gone on"
        raise Interrupted(f"{result.interrupted}; {advice}")
    if not result.core.converged:
        raise ConvergenceError(f"the core did not converge: {result.core.failure}")
    if failed := [f"{s.state} did not converge: {s.failure}" for s in result.states if s.failure]:
        raise ConvergenceError("\nerror: ".join(failed))


@cli.command()
@click.argument("source", metavar="SPECIES|JOB.toml")
@click.option("-n", "--ranks", type=int, default=1, help="MPI ranks.")
@_flags(Job)
@_as_json
def estimate(source: str, ranks: int, as_json: bool, **flags: Any) -> None:
    """Size, memory, load balance and rough time of a job."""
    from hpc_lccsd import api

    _print(api.estimate(source, ranks=ranks, **flags), as_json, False, "estimate")


@cli.command()
@click.argument("path", metavar="RESULT.h5", type=Path)
@_as_json
@_as_csv
def show(path: Path, as_json: bool, as_csv: bool) -> None:
    """Print a stored result, finished or not."""
    from hpc_lccsd import api

    _one_format(as_json, as_csv)
    _print_result(api.load(path), as_json, as_csv)


@cli.command()
@click.argument("paths", metavar="RESULT.h5...", type=Path, nargs=-1, required=True)
@click.option("-o", "--output", type=Path, help="Picture file. Default: RESULT.png.")
@click.option("--states", help="Such as core,3d3/2. Default: all.")
def plot(paths: tuple[Path, ...], output: Path | None, states: str | None) -> None:
    """Draw energy and residual against iteration, for one run or several."""
    from hpc_lccsd.display import plots
    from hpc_lccsd.job.plan import check_picture_name

    output = output or paths[0].with_suffix(".png")
    check_picture_name(output)
    from hpc_lccsd import api

    results = {str(path): api.load(path) for path in paths}
    if launched()[0] == 0:
        plots.draw_convergence(plots.histories(results, states), output)
    click.echo(f"wrote {output}")


@cli.command()
@click.argument("path", metavar="RESULT.h5", type=Path)
@_flags(Request)
@_as_json
@_as_csv
def properties(path: Path, as_json: bool, as_csv: bool, **flags: Any) -> None:
    """Matrix elements, hyperfine constants, lifetimes and polarizabilities.

    They come from stored amplitudes. With no flags: the E1 elements.
    """
    from hpc_lccsd import api

    _one_format(as_json, as_csv)
    _print(api.compute_properties(path, **flags), as_json, as_csv, "properties")


@cli.command()
def doctor() -> None:
    """Report MPI, HDF5, BLAS and threads, and run a quick self-test."""
    world = _world()
    with ending_together(world):
        from hpc_lccsd.doctor import examine

        for line in examine(world):
            click.echo(line)


def _dispatch(arguments: list[str] | None) -> int:
    try:
        cli.main(arguments, "hpc-lccsd", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 2
    except click.ClickException as error:
        _say("error", f"{error.format_message()} See `hpc-lccsd --help`.")
        return 2
    except LccsdError as error:
        _say("stopped" if isinstance(error, Interrupted) else "error", str(error))
        return error.exit_status
    except MemoryError:
        _say("error", "out of memory; use more nodes or a smaller basis (`hpc-lccsd estimate`)")
        return 1
    return 0


def main(arguments: list[str] | None = None) -> int:
    stop_cleanly_on(signal.SIGUSR1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a checkpoint is never half-written
    rank, size = launched()
    if rank:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    with notice.told_to(partial(_say, "note")):
        status = _dispatch(arguments)
    sys.stdout.flush()
    if size > 1 and status:
        _wait_for_rank_0(rank)
    return status


def _wait_for_rank_0(rank: int) -> None:
    """A launcher kills the other ranks as soon as one fails, and rank 0 has the message."""
    try:
        prepare_address_space()
        _world().barrier()
    except InputError:
        time.sleep(3 if rank else 0)
