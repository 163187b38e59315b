"""The command line. Its modules import only click at the top, so that `--help` is instant."""

from typing import Any

import click

from .calibrate import calibrate
from .compare import compare
from .contagion import contagion
from .demo import demo
from .export import export
from .fit import fit
from .forecast import forecast
from .inspect import inspect
from .own_model import fault_in_own_model
from .report import report
from .resume import resume
from .simulate import simulate
from .summary import summary
from .table import table


class _Commands(click.Group):
    """Turns bad input, a user's faulty model and failures of the system into one line. A bug keeps its traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(130)
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            raise click.ClickException(str(error)) from error
        except (click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except Exception as error:
            from ..models.core.errors import InputError

            if fault := str(error) if isinstance(error, InputError) else fault_in_own_model(error):
                raise click.ClickException(fault) from error
            raise


@click.group(
    cls=_Commands,
    commands=[
        calibrate,
        compare,
        contagion,
        demo,
        export,
        fit,
        forecast,
        inspect,
        report,
        resume,
        simulate,
        summary,
        table,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="bayesopt-sv")
def main() -> None:
    """Bayesian estimation of option-pricing models from index returns and option quotes.

    Start with `bayesopt demo`.
    """
