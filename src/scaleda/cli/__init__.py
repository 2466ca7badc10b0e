"""The command line. It imports the library only when a command runs, so that help comes at once."""

import typer

from scaleda import __version__
from scaleda.cli import campaign, listing, report, run, shared, study

app = typer.Typer(
    help="Minimise black-box functions of many variables with estimation-of-distribution algorithms.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("run", cls=shared.Grouped, epilog=run.EXAMPLES)(run.run)
app.command("ask", cls=shared.Grouped, epilog=campaign.EXAMPLES)(campaign.ask)
app.command("tell")(campaign.tell)
app.command("table")(campaign.table)
app.command("report")(report.report)
app.command("study")(study.study)
app.command("list")(listing.list_all)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"scaleda {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def main() -> None:
    app(prog_name="scaleda")
