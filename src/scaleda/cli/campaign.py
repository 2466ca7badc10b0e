"""The commands of a campaign: `scaleda ask`, `scaleda tell` and `scaleda table`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from scaleda.cli import flags, shared
from scaleda.common.messages import counted
from scaleda.common.writing import require_writable

if TYPE_CHECKING:
    from scaleda.engine.core import Engine
    from scaleda.engine.evaluations import Evaluations
    from scaleda.engine.returned import Receipt

EXAMPLES = """Examples:
  scaleda ask oven.ckpt --bounds variables.csv -n 6 -o next.csv
  scaleda tell oven.ckpt next.csv
  scaleda ask oven.ckpt -n 6 -o next.csv
  scaleda ask wider.ckpt --bounds wider.csv --evaluated oven.ckpt -n 6 -o next.csv"""

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

_Checkpoint = Annotated[Path, Argument(metavar="CHECKPOINT", help="The file that holds the campaign.")]
_OUTPUT = "The CSV file to write. By default it is printed."


def ask(
    checkpoint: _Checkpoint,
    count: Annotated[int, flags.files("How many points to ask for.", "--count", "-n", metavar="N", min=0)] = 1,
    output: Annotated[Path | None, flags.files(_OUTPUT, "--output", "-o", metavar="FILE")] = None,
    maximize: flags.Maximize = False,
    terms: flags.Terms = None,
    constraints: flags.Constraints = None,
    bounds: flags.Bounds = None,
    lower: flags.Lower = None,
    upper: flags.Upper = None,
    dimension: flags.Dimension = None,
    method: Annotated[
        str | None, flags.search("One of those that 'scaleda list' shows. By default auto.", metavar="NAME")
    ] = None,
    option: Annotated[list[str] | None, flags.search("An option of the method.", metavar="KEY=VALUE")] = None,
    max_evals: flags.MaxEvals = None,
    target: flags.Target = None,
    patience: flags.Patience = None,
    seed: flags.Seed = None,
    evaluated: flags.Evaluated = None,
) -> None:
    """Write new points with their ids, and an empty column for each answer.

    The first call creates the checkpoint, and needs the variables. Later calls may repeat its flags or leave them out,
    and may change the limits. The exit status is 3 if the campaign has no point to give.
    """
    with shared.plain_errors():
        shared.load_library()
        from scaleda.cli.plan import Plan
        from scaleda.storage import campaigns
        from scaleda.storage.checkpoint import load, save
        from scaleda.storage.locking import claimed

        shared.require_distinct({"the checkpoint": checkpoint, "--bounds": bounds, "--output": output})
        shared.require_distinct({"--evaluated": evaluated, "--output": output})
        _require_csv(output)
        plan = Plan(
            bounds=bounds,
            lower=lower,
            upper=upper,
            dimension=dimension,
            maximize=maximize,
            terms=terms,
            constraints=constraints,
            method=method,
            options=option or [],
            max_evals=max_evals,
            target=target,
            patience=patience,
            seed=seed,
            evaluated=evaluated,
        )
        with claimed(checkpoint, wait=True):
            saved = load(checkpoint) if checkpoint.exists() else None
            engine = plan.started(checkpoint) if saved is None else plan.continued(saved, checkpoint)
            if saved is not None and output is not None:
                campaigns.require_nothing_untold(engine, output)
            engine, points = campaigns.hand_out(engine, count)
            # The checkpoint goes first, so that no sheet ever has an id which it does not know.
            save(engine, checkpoint)
        _write(points, output, "point")
    if len(points) < count:
        print(_why_no_more(engine), file=sys.stderr)
        if not len(points):
            raise typer.Exit(shared.NO_POINTS)


def tell(
    checkpoint: _Checkpoint,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Sheets or workbooks with the answers filled in.")],
) -> None:
    """Take the rows that have answers, by id and heading.

    A row with an empty answer stays pending, and 'failed' marks one that will get none. A row with no id is an extra
    experiment. Rows that were told before are passed over. If any row has a mistake, nothing is changed.
    """
    with shared.plain_errors():
        shared.load_library()
        from scaleda.result import result_of
        from scaleda.storage.campaigns import tell_sheets

        engine, receipts = tell_sheets(checkpoint, files)
        for file, receipt in zip(files, receipts, strict=True):
            shared.say(f"{file}: {_in_words(receipt)}")
        shared.say(repr(result_of(engine)))
        shared.say(f"{'pending':>12}: {counted(len(engine.pending), 'point')}")


def table(
    checkpoint: _Checkpoint,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help=_OUTPUT)] = None,
    pending: Annotated[bool, Option("--pending", help="Write the points that have no result yet instead.")] = False,
) -> None:
    """Write the evaluations of a checkpoint as CSV."""
    with shared.plain_errors():
        shared.load_library()
        from scaleda.storage import campaigns

        shared.require_distinct({"the checkpoint": checkpoint, "--output": output})
        _require_csv(output)
        engine = campaigns.load_campaign(checkpoint)
        if pending and output is not None:
            campaigns.require_nothing_untold(engine, output)
        rows = engine.pending if pending else engine.evaluations
        _write(rows, output, "pending point" if pending else "evaluation")
        if not rows.complete:
            print("warning: the checkpoint has not kept every evaluation of its run", file=sys.stderr)


def _require_csv(output: Path | None) -> None:
    if output is None:
        return
    if output.suffix.lower() in _WORKBOOKS:
        raise ValueError(f"--output writes CSV, which a spreadsheet opens too; call it {output.with_suffix('.csv')}")
    require_writable(output, "table")


def _write(rows: "Evaluations", output: Path | None, noun: str) -> None:
    """Write a table to its file, or else print it. Nothing else goes to the standard output."""
    if output is None:
        sys.stdout.buffer.writelines(text.encode() for text in rows._as_csv())
        sys.stdout.buffer.flush()
        return
    rows.to_csv(output)
    print(f"Wrote {counted(len(rows), noun)} to {output}", file=sys.stderr)


def _why_no_more(engine: "Engine") -> str:
    from scaleda.stopping import REASONS, Status

    if engine.status is not Status.RUNNING:
        return f"The campaign has ended. {REASONS[engine.status]}."
    pending = counted(len(engine.pending), "point")
    if engine.nfev + len(engine.pending) >= engine.max_evals:
        return f"What is left of --max-evals is held by {pending} without a result."
    return f"There is no other point to give while it waits for the results of {pending}."


def _in_words(receipt: "Receipt") -> str:
    new = receipt.new
    text = counted(0 if new is None else len(new.points), "new result")
    if new is not None and new.errors:
        text += f" ({len(new.errors):,} failed)"
    if receipt.known:
        text += f", {receipt.known:,} told before"
    if receipt.unanswered:
        text += f", {counted(receipt.unanswered, 'row')} without an answer"
    return text
