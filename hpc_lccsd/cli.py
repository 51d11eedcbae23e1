"""The command line. Heavy imports wait until the input has been checked."""

import gc
import json
import os
import signal
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hpc_lccsd import __version__
from hpc_lccsd.errors import ConvergenceError, InputError, Interrupted, LccsdError
from hpc_lccsd.io.file_names import check_name, check_picture_name
from hpc_lccsd.io.job_file import load_job
from hpc_lccsd.io.keys import Job, Keys, Request
from hpc_lccsd.io.plan import make_plan
from hpc_lccsd.numerics import compile_notice
from hpc_lccsd.numerics.parallel.address_space import prepare_address_space
from hpc_lccsd.numerics.parallel.clock import stop_cleanly_on
from hpc_lccsd.numerics.parallel.launch import check_launch, ending_together, launched

if TYPE_CHECKING:
    from hpc_lccsd.io.progress import Progress
    from hpc_lccsd.numerics.parallel.world import World
    from hpc_lccsd.results import Result

_STARTED = time.monotonic()
_Command = Callable[..., Any]
_as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
_details = click.option("--details", is_flag=True, help="Add contributions and configurations.")


def _formats(command: _Command) -> _Command:
    """The command gets `form`, the one that was chosen."""

    @click.option("--latex", is_flag=True, help="Print the tables as LaTeX.")
    @click.option("--csv", is_flag=True, help="Print comma-separated values.")
    @click.option("--json", is_flag=True, help="Print one JSON document.")
    @wraps(command)
    def with_form(**flags: Any) -> Any:
        chosen = [name for name in ("json", "csv", "latex") if flags.pop(name)]
        if len(chosen) > 1:
            raise InputError(f"--{chosen[0]} and --{chosen[1]} are two formats; choose one")
        return command(form=[*chosen, "text"][0], **flags)

    return with_form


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
    from hpc_lccsd.numerics.parallel.world import World

    world = World()
    check_launch(world)
    return world


def _say(kind: str, text: str) -> None:
    if launched()[0] == 0:
        click.echo(f"{kind}: {text}", err=True)


def _spare(results: Iterable[Path], output: Path) -> None:
    if os.path.realpath(output) in map(os.path.realpath, results):
        raise InputError(f"cannot write {output}: it is the result itself; name another with -o")


def _wrote(*paths: Path) -> None:
    click.echo(f"wrote {', '.join(map(click.format_filename, paths))}")


def _signs_of_life() -> "Progress":
    """For a command that has no steps to report."""
    from hpc_lccsd.io.progress import Log, Progress

    return Log() if launched()[0] == 0 else Progress()


def _print(document: Any, form: str, kind: str, details: bool = True) -> None:
    if form == "json":
        click.echo(json.dumps(document, indent=2, allow_nan=False))
        return
    from hpc_lccsd.io import table_layout, tables

    if form == "csv":
        tables.print_csv(kind, document)
    elif form == "latex":
        table_layout.print_latex(tables.tables_of(kind, document))
    else:
        table_layout.print_text(tables.tables_of(kind, document, details))


def _print_result(result: "Result", form: str, details: bool) -> None:
    _print(result.to_dict(), form, "result", details)
    for warning in result.warnings:
        _say("warning", warning)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="hpc-lccsd", message="%(prog)s %(version)s")
def cli() -> None:
    """Relativistic all-order energies and properties of atoms and ions.

    They may have one or two valence electrons, a closed shell, or one hole in it.

    Start with `hpc-lccsd run Na`. For several ranks, put `mpiexec -n 4` in front.

    Exit status: 0; 2 for bad input; 3 if something did not converge; 75 after a clean early stop.
    """
    prepare_address_space()


@cli.command()
@click.argument("source", metavar="SPECIES|JOB.toml")
@_flags(Job)
@_details
@_formats
def run(source: str, form: str, details: bool, **flags: Any) -> None:
    """Solve for the core and the valence states. Flags override a job file."""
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
        from hpc_lccsd.driver.calculation import calculate
        from hpc_lccsd.io.progress import Progress, on_standard_error
        from hpc_lccsd.numerics.parallel.limits import HEAP

        gc.freeze()
        gc.enable()
        HEAP.take_over()

        with on_standard_error() if world.root else Progress() as progress:
            result = calculate(job, world, progress, _STARTED)
    if world.root:
        _print_result(result, form, details)
    if result.interrupted:
        again = "run the same command" + " with --no-overwrite" * job.overwrite
        advice = f"{again} to go on" if job.output else "with -o it could have gone on"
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

    _print(api.estimate(source, ranks=ranks, **flags), "json" if as_json else "text", "estimate")


@cli.command()
@click.argument("path", metavar="RESULT.h5", type=Path)
@_details
@_formats
def show(path: Path, form: str, details: bool) -> None:
    """Print a stored result, finished or not."""
    from hpc_lccsd import api

    _print_result(api.load(path), form, details)


@cli.command()
@click.argument("paths", metavar="RESULT.h5...", type=Path, nargs=-1, required=True)
@click.option("-o", "--output", type=Path, help="Picture file. Default: RESULT.png.")
@click.option("--states", help="Such as core,3d3/2. Default: all.")
def plot(paths: tuple[Path, ...], output: Path | None, states: str | None) -> None:
    """Draw energy and residual against iteration, for one run or several."""
    from hpc_lccsd.io import plots

    if output:
        check_picture_name(output)
    from hpc_lccsd import api

    results = {str(path): api.load(path) for path in paths}
    _spare(paths, output := output or paths[0].with_suffix(".png"))
    if launched()[0] == 0:
        plots.draw_convergence(plots.histories(results, states), output)
    _wrote(output)


@cli.command()
@click.argument("path", metavar="RESULT.h5", type=Path)
@_flags(Request)
@_formats
def properties(path: Path, form: str, **flags: Any) -> None:
    """Matrix elements, hyperfine constants, lifetimes and polarizabilities.

    They come from stored amplitudes. With no flags: the E1 elements.
    """
    from hpc_lccsd import api

    with _signs_of_life():
        found = api.compute_properties(path, **flags)
    _print(found, form, "properties")


@cli.command()
@click.argument("path", metavar="RESULT.h5", type=Path)
@click.option("-o", "--output", type=Path, help="HTML file. Default: RESULT.html.")
@click.option("--title", help="Default: the species.")
@_flags(Request)
def sheet(path: Path, output: Path | None, title: str | None, **flags: Any) -> None:
    """Write an atom's data sheet, as one HTML file. Flags add to what it shows."""
    output = output or Path(path.parent, path.stem + ".html")
    check_name(output, "a data sheet", (".html", ".htm"))
    _spare([path], output)
    with ending_together(world := _world()), _signs_of_life():
        from hpc_lccsd.exports.sheet import write_sheet

        write_sheet(path, output, title, flags, world)
    _wrote(output)


@cli.command()
@click.argument("path", metavar="RESULT.h5", type=Path)
@click.option("--to", "package", type=click.Choice(["arc", "atomic_physics"]), required=True)
@click.option("-o", "--output", type=Path, required=True, help="A folder for ARC; else a .py file.")
@_flags(Request)
def export(path: Path, package: str, output: Path, **flags: Any) -> None:
    """Write levels, lines and hyperfine constants in the form that another package reads."""
    check_name(output, "a module", () if package == "arc" else (".py",))
    _spare([path], output)
    with ending_together(world := _world()), _signs_of_life():
        from hpc_lccsd.exports.packages import write_export

        written, notes = write_export(path, package, output, flags, world)
    _wrote(*written)
    for note in notes:
        _say("note", note)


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
    with compile_notice.told_to(partial(_say, "note")):
        status = _dispatch(arguments)
    sys.stdout.flush()
    if size > 1 and status:
        _wait_for_rank_0(rank)
    gc.freeze()  # or the interpreter searches all its objects for garbage as it ends
    return status


def _wait_for_rank_0(rank: int) -> None:
    """A launcher kills the other ranks as soon as one fails, and rank 0 has the message."""
    try:
        prepare_address_space()
        _world().barrier()
    except InputError:
        time.sleep(3 if rank else 0)
