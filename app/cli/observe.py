"""`sccp observe`: append the pairs of a file, and account for every row whatever happens."""

from argparse import Namespace

from ..core.pairs import first_outside
from ..core.settings import Settings
from . import display
from .connection import Connection, Reply
from .display import counted
from .failures import CommandError, Exit, interrupted
from .rows import Batches, check_columns, columns_of, find_version, read_file, report_conflicts


def observe(connection: Connection, arguments: Namespace) -> Exit:
    """The whole file is checked before its first row is sent."""
    newest = find_version(connection, arguments.name, None, served=False)
    table = read_file(arguments.file, arguments, newest, need_outcome=True)
    columns = columns_of(table)
    check_columns(columns, newest, "--{}-column")
    bounds = Settings(**{name: newest["settings"][name] for name in ("outcome_min", "outcome_max")})
    if found := first_outside(columns["outcomes"], bounds):
        detail = f"The outcome in {table.where(found[0])} {found[1]}. Nothing was stored."
        raise CommandError(Exit.REFUSED, "outcome_out_of_bounds", detail)

    batches = Batches(connection, f"/{arguments.name}/observations", columns, table.where, "ids" in columns)
    totals: Reply = {"accepted": 0, "duplicates": 0, "conflicting_ids": []}
    try:
        _send(batches, totals)
    except (CommandError, KeyboardInterrupt) as cause:
        error = cause if isinstance(cause, CommandError) else interrupted()
        raise _stopped(error, batches, totals) from None
    _await_table(batches)
    if arguments.json:
        display.print_json({**totals, "skipped_rows": table.skipped_rows})
    else:
        seen = f"; {counted(totals['duplicates'], 'row')} had an id seen before" if "ids" in columns else ""
        display.say(f"Added {counted(totals['accepted'], 'pair')} to '{arguments.name}'{seen}.")
    return report_conflicts(totals["conflicting_ids"])


def _send(batches: Batches, totals: Reply) -> None:
    with display.progress("Sending", len(batches)) as advance:
        for content in batches:
            receipt = batches.connection.parse(content, "accepted")
            totals.update({name: total + receipt[name] for name, total in totals.items()})
            advance(batches.stop - batches.done)


def _await_table(batches: Batches) -> None:
    """So that the next command sees the pairs. It is a request apart: they are stored even if it fails."""
    try:
        with display.progress("Refitting"):
            nothing: Reply = {"predictions": [], "outcomes": []}
            batches.connection.content("POST", batches.path, params={"wait": True}, json=nothing)
    except (CommandError, KeyboardInterrupt) as cause:
        display.note(f"Note: The pairs are stored, but the table may not hold them yet. {cause}".strip())


def _stopped(error: CommandError, batches: Batches, totals: Reply) -> CommandError:
    """The error, with what was stored and how to go on."""
    done, where = totals["accepted"] + totals["duplicates"], batches.where
    doubtful = batches.stop - done if error.in_doubt else 0
    rest = len(batches) - done - doubtful
    error.done = {**totals, "rows_in_doubt": doubtful, "rows_not_stored": rest}
    if not done and not doubtful:
        error.detail += " Nothing was stored."
        return error
    if error.status is not Exit.INTERRUPTED:
        error.status = Exit.PARTLY_DONE
    through = f", up to {where(done - 1)}" if done else ""
    error.detail += f" The server confirmed {done:,} of {counted(len(batches), 'row')}{through}."
    if doubtful:
        error.detail += f" The next {doubtful:,}, up to {where(batches.stop - 1)}, may be stored too."
    if batches.repeatable:
        error.detail += " Running this again is safe: it adds only what is missing."
    else:
        error.detail += " Without --id-column, running this again would add the stored rows twice."
    return error
