"""The `nearest` command."""

import signal
import sys
from typing import Annotated

import typer

from app import VERSION
from app.commands.batch import batch, matrix
from app.commands.build import build
from app.commands.examine import info, verify
from app.commands.plan import plan
from app.commands.serve import demo, serve
from app.commands.speeds import calibrate, update
from app.commands.terminal import complain
from oracle import OracleError


def _new_cli() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


cli = _new_cli()
cli.command()(build)
cli.command()(update)
cli.command()(calibrate)
cli.command()(serve)
cli.command()(demo)
cli.command()(info)
cli.command()(verify)
cli.command()(batch)
cli.command()(matrix)
cli.command()(plan)


def _print_version(asked: bool) -> None:
    if asked:
        print(VERSION)
        raise typer.Exit


@cli.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find the nearest hospital, fuel station or fire station by road, and the route to it."""


def _run(commands: typer.Typer) -> None:
    # Leaving by an exception lets each command remove its temporary files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        commands()
    except OracleError as error:
        complain(str(error))
        sys.exit(1)


def main() -> None:
    _run(cli)


def build_main() -> None:
    """Run `nearest build` as a program of its own."""
    only_build = _new_cli()
    only_build.command()(build)
    _run(only_build)
