"""The `sbc` command.

`main` builds a Typer application from the modules of `commands`, and runs it inside `failures`, which turns
any error into one message and an exit code. A command parses its `flags`, opens its `inputs`, checks its
`outputs` before any work, calls the library, and prints the result through `text`. Each other module serves
one report: `contents` for `info`, `fields`, `payloads` and `symbols` for `dump`, `readback` for
`encode --verify`, `archiving` and `archives` for `.sbz`, `corpus` and `processes` for `conformance`, and
`planes`, `pictures` and `segmentation` for `--plot`.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from streamcodec import __version__
from streamcodec.cli.failures import exit_code_of
from streamcodec.cli.flags import flag

COMMANDS = (
    "encode",
    "decode",
    "restore",
    "info",
    "verify",
    "recover",
    "compare",
    "dump",
    "train",
    "conformance",
    "demo",
)

EXAMPLES = (
    "sbc demo",
    "sbc encode scan_folder scan.sbc",
    "sbc decode scan.sbc scan.nii.gz",
    "sbc encode --help",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    # Only the command that is asked for is imported, which keeps the start quick.
    names = words[:1] if words and words[0] in COMMANDS else COMMANDS
    return exit_code_of(lambda: application(names)(words, prog_name="sbc", standalone_mode=False))


def application(names: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(epilog=_epilog(EXAMPLES))(_sbc)
    for name in names:
        module = importlib.import_module(f"{__name__}.commands.{name}")
        app.command(name, epilog=_epilog(module.EXAMPLES))(getattr(module, name))
    return app


def _epilog(examples: Sequence[str]) -> str:
    return "\n".join(["[bold]Examples[/bold]", *(f"  {example}" for example in examples)])


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"streamcodec {__version__}")
        raise typer.Exit


def _sbc(
    version: Annotated[
        bool, flag("Show the version.", None, None, "--version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Write and read .sbc, a streaming format for images and volumes.

    Exit codes: 0 done, 1 bad data or I/O, 2 bad usage, 3 recovered with losses.
    """
