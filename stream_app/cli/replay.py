"""`hopwatch replay` and `hopwatch demo`: the whole analysis in this process."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_app.cli.options import ANALYSIS_SETTINGS, exact_options, json_option, with_settings
from stream_app.cli.output import note, print_json, progress
from stream_app.cli.publish import stop_on_signal
from stream_app.cli.reading import with_reading
from stream_app.cli.tables import print_summary
from stream_app.errors import InputError
from stream_app.reading.options import ReadOptions
from stream_app.settings import Settings

if TYPE_CHECKING:
    from sketches.balls.centrality import Measure
    from stream_app.local.replay import Summary

_DEMO_REPORT = Path("hopwatch-report.html")

_report_option = click.option(
    "--report",
    type=click.Path(dir_okay=False, readable=False, writable=True, path_type=Path),
    metavar="F.html",
    help="Write the alerts, their evidence and the ranking as one page, to this file.",
)


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--state",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Keep the graph in this folder for queries, and continue what is there.",
)
@exact_options
@_report_option
@json_option
@with_settings(*ANALYSIS_SETTINGS)
@with_reading
def replay(
    files: tuple[str, ...],
    state: Path | None,
    exact: "Measure | None",
    report: Path | None,
    as_json: bool,
    settings: Settings,
    reading: ReadOptions,
) -> None:
    """Analyse files of events, with no services. FILE may be - for standard input."""
    from stream_app.local.replay import replaying
    from stream_app.local.report import write_report
    from stream_app.queries.rankings import measured
    from stream_app.reading.files import read_events

    if report:
        _check_report(report, files)
    with replaying(settings, state) as run:
        with progress("Reading events") as advance:
            source = read_events(files, reading, note, advance)
            run.feed(source)
        with progress("Completing balls") as advance:
            run.finish(advance)
        summary = run.summary(source.skipped, source.left_out)
        if exact:
            with progress("Ranking"):
                ranking = measured(run.graph.edges(), settings.directed, settings.top, exact)
                summary["top"], summary["measure"] = ranking["top"], ranking["measure"]
        # Before the state is kept: a run that fails can then be repeated, alerts and all.
        if report:
            write_report(report, run, summary, _title_of(files))
    _show(summary, report, as_json)


@click.command()
@click.option(
    "--publish",
    is_flag=True,
    help="Send the mail to the brokers of HOPWATCH_KAFKA instead, and more until interrupted.",
)
@_report_option
@json_option
@with_settings(*ANALYSIS_SETTINGS)
def demo(publish: bool, report: Path | None, as_json: bool, settings: Settings) -> None:
    """Analyse a month of generated mail, with simulated spammers in it.

    The report goes to hopwatch-report.html unless --report names another file.
    """
    if publish:
        from stream_app.demo.feed import publish_demo

        if report or as_json:
            raise click.UsageError("--publish goes with neither --report nor --json")
        publish_demo(settings, note, stop_on_signal())
        return

    from stream_app.demo.traffic import generate_traffic
    from stream_app.local.replay import Replay
    from stream_app.local.report import write_report

    if report:
        _check_report(report, ())
    elif os.access(_DEMO_REPORT if _DEMO_REPORT.exists() else ".", os.W_OK):
        report = _DEMO_REPORT
    else:
        note(f"{_DEMO_REPORT} cannot be written here: --report names another file.")
    with progress("Analysing generated mail"):
        run = Replay(settings)
        run.feed([generate_traffic(settings.seed).events])
        run.finish()
        summary = run.summary()
        if report:
            write_report(report, run, summary, "generated mail with simulated spammers")
    _show(summary, report, as_json)


def _check_report(report: Path, files: tuple[str, ...]) -> None:
    """Before the analysis, which may take long."""
    if not report.parent.is_dir():
        raise InputError(f"cannot write the report {report}: there is no folder {report.parent}")
    if report.exists() and any(Path(file).exists() and report.samefile(file) for file in files):
        raise InputError(f"the report would overwrite the input {report}")


def _title_of(files: tuple[str, ...]) -> str:
    """With no folders, since a report gets passed round."""
    names = ["standard input" if file == "-" else Path(file).name for file in files]
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _show(summary: "Summary", report: Path | None, as_json: bool) -> None:
    if as_json:
        print_json(summary)
    else:
        print_summary(summary)
    if report:
        note(f"Report: {report.absolute().as_uri()}")
