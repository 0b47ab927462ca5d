"""The `ahgm` command: its subcommands, and how it ends."""

import io
import signal
import sys

import click

from ahgm import __version__
from ahgm._base.errors import AhgmError
from ahgm._cli.eval_command import eval_command
from ahgm._cli.regress_command import regress_command
from ahgm._cli.sample_command import sample_command
from ahgm._cli.system_command import system_command
from ahgm._cli.table_command import table_command


@click.group(
    commands=[eval_command, table_command, regress_command, sample_command, system_command],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="ahgm")
def main() -> None:
    """Exact A-hypergeometric polynomials, and conditional inference for contingency tables.

    \b
    Examples:
      ahgm eval examples/cube.json
      ahgm table examples/hair_and_eyes.csv
    """


def run() -> None:
    """Run the command. Any failure is one line on standard error."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python would wait for FLINT to return
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        sys.exit(main(prog_name="ahgm", standalone_mode=False))
    except click.Abort:
        sys.exit(128 + signal.SIGINT)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(f"{error.format_message()} See --help.", error.exit_code)
    except (AhgmError, OSError) as error:
        _fail(str(error))
    except MemoryError:
        _fail("out of memory; lower --max-memory to have such a job refused at once")


def _fail(message: str, status: int = 1) -> None:
    click.echo("ahgm: error: " + " ".join(message.split()), err=True)
    sys.exit(status)
