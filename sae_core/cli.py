"""The command line."""

import io
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sae_core.language import Message, Percent, _, current_language, msg
from sae_core.problems import InputError, Notice, is_full_disk, unexpected
from sae_core.server import launcher
from sae_core.server.keeping import Keeping, chosen_keeping
from sae_core.server.logs import trace
from sae_core.server.sign_in import SignIn, read_sign_in
from sae_core.study.inputs.access import Access
from sae_core.version import __version__

if TYPE_CHECKING:
    from sae_core.study.inputs.data import StudyData
    from sae_core.study.results import Run
    from sae_core.study.schema import Study

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

StudyPath = Annotated[
    Path, typer.Argument(metavar="STUDY", help="A study file, a project's folder, or a zip saved by the dashboard.")
]


class Language(StrEnum):
    en = "en"
    es = "es"


class ReaderLanguage(StrEnum):
    en = "en"
    es = "es"
    pt = "pt"
    fr = "fr"


LanguageOption = Annotated[Language, typer.Option(help="The language of messages and maps.")]


Port = Annotated[int | None, typer.Option(min=1, max=65535, help="Default: the first free port from 8501.")]
NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")]
DataDir = Annotated[Path | None, typer.Option(metavar="FOLDER", help="A folder with censuses, to be read in place.")]
SparkCensuses = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A table:NAME or an address on Spark that uploaded and zipped studies may read."),
]


@app.callback(invoke_without_command=True)
def dashboard(
    context: typer.Context,
    port: Port = None,
    no_browser: NoBrowser = False,
    workshop: Annotated[bool, typer.Option("--workshop", help="Let anyone on the network use the dashboard.")] = False,
    sign_in: Annotated[
        Path | None, typer.Option(metavar="SETTINGS.toml", help="Let in only the people that this file lists.")
    ] = None,
    projects: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Keep projects here; with --sign-in, each person's own. Default: the system's usual place.",
        ),
    ] = None,
    keep_minutes: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Keep no projects, and delete a visitor's data this long after they have left."
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Worker processes for runs. Default: one a core.")
    ] = None,
    atlases: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Publish atlases to this folder.")] = None,
    data_dir: DataDir = None,
    spark_census: SparkCensuses = None,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Small area estimation. With no command, opens the dashboard."""
    if version:
        print(f"sae-atlas {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        access = Access.granted(data_dir, spark_census or ())
        settings = read_sign_in(sign_in) if sign_in else None
        keeping = chosen_keeping(
            projects, workshop=workshop, signed_in=bool(sign_in), deleting=bool(keep_minutes), data_dir=access.data_dir
        )
        _launch(
            port,
            no_browser=no_browser,
            on_network=workshop,
            atlases=atlases,
            viewer=False,
            access=access,
            sign_in=settings,
            jobs=jobs,
            keep=keep_minutes or launcher.KEEP_MINUTES,
            keeping=keeping,
        )
    elif sign_in:
        raise InputError(msg("--sign-in protects only the dashboard. Leave out the command's name."))
    elif projects:
        raise InputError(msg("--projects is for the dashboard. Give a command the project's own folder as its study."))
    elif data_dir or spark_census:
        raise InputError(msg("Write --data-dir and --spark-census after the command's name, not before it."))


@app.command()
def run(
    study: StudyPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    advise: Annotated[bool, typer.Option("--advise", help="Also say what is wrong with the fits.")] = False,
    data_dir: DataDir = None,
    spark_census: SparkCensuses = None,
    language: LanguageOption = Language.en,
) -> None:
    """Run a study and write its results."""
    from sae_core.advice import advice_lines
    from sae_core.api import opened
    from sae_core.reporting.files import require_room_for_results, write_results
    from sae_core.study.bundle import input_files

    current_language.set(language.value)
    with opened(study, data_dir, spark_census or ()) as (parsed, data, sources):
        inputs = input_files(parsed, sources)
        require_room_for_results(out, inputs)
        finished = _run_with_progress(parsed, data)
        write_results(finished, out, inputs)
        _report(finished.notices())
        print("\n".join([*_summary(finished), *(advice_lines(parsed, data, finished) if advise else [])]))
    print(_("Results are in {folder}.", folder=out))


@app.command()
def publish(
    study: StudyPath,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="The folder for the atlas and its files.")],
    name: Annotated[str | None, typer.Option(help="The atlas's name. Default: from the study.")] = None,
    supersedes: Annotated[
        str | None, typer.Option(metavar="NAME", help="An atlas in FOLDER that this one replaces.")
    ] = None,
    data_dir: DataDir = None,
    spark_census: SparkCensuses = None,
    language: Annotated[ReaderLanguage, typer.Option(help="Of the report, tables and maps.")] = ReaderLanguage.en,
) -> None:
    """Run a study and publish its atlas, report, tables and maps."""
    from sae_core.api import opened
    from sae_core.post_estimation.fund import REVEALS
    from sae_core.reporting.atlas import export, publishing
    from sae_core.reporting.atlas.store import file_stem

    current_language.set(language.value)
    with opened(study, data_dir, spark_census or ()) as (parsed, data, sources):
        chosen = file_stem(name) if name else publishing.publication_name(parsed)
        export.require_room(out, chosen, supersedes)
        made = replace(publishing.publish(_run_with_progress(parsed, data), sources), name=chosen)
    files = export.shelve(made, out, supersedes=supersedes)
    _report([*made.run.notices(), *([Notice("fund_published", REVEALS)] if made.atlas.content.fund else [])])
    print(
        "\n".join([*_summary(made.run), _("Published as “{name}”.", name=chosen), *(str(out / file) for file in files)])
    )


@app.command()
def simulate(
    study: StudyPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    samples: Annotated[int, typer.Option(metavar="N", help="How many samples to draw.")] = 50,
    population: Annotated[str, typer.Option(help="auto, census, model, chile or spain.")] = "auto",
    design: Annotated[str, typer.Option(help="survey, simple, stratified, two_stage or informative.")] = "survey",
    scenario: Annotated[
        str,
        typer.Option(
            help="none, skewed_errors, outlying_areas, informative_sample, missing_covariate or outdated_census."
        ),
    ] = "none",
    size: Annotated[int | None, typer.Option(metavar="ROWS", help="Of each sample. Default: the survey's.")] = None,
    replicates: Annotated[int, typer.Option(help="The most bootstrap replicates. 0 gives no model MSEs.")] = 100,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes. Default: one a core, up to 4.")] = None,
    data_dir: DataDir = None,
    spark_census: SparkCensuses = None,
    language: LanguageOption = Language.en,
) -> None:
    """Test a study's estimators on repeated samples from a population with known truth."""
    from sae_core.api import opened
    from sae_core.reporting.views import lab as reports
    from sae_core.simulation.lab.experiment import experiment, usual_workers
    from sae_core.simulation.lab.plan import Plan
    from sae_core.study.bundle import input_files
    from sae_core.study.spec.validation import validate

    current_language.set(language.value)
    chosen = {"population": population, "design": design, "scenario": scenario, "size": size, "replicates": replicates}
    plan, opener = validate(Plan, {"samples": samples, **chosen}), partial(opened, study, data_dir, spark_census or ())
    with opener() as (parsed, data, sources), _progress_bar() as show:
        reports.require_room_for_experiment(out, input_files(parsed, sources))
        found = experiment(parsed, data, plan, show, opener=opener, workers=workers or usual_workers(samples))
    reports.write_experiment(found, out)
    _report(found.notices)
    print("\n".join([*reports.summary_lines(found), _("Results are in {folder}.", folder=out)]))


@app.command()
def supersede(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER")],
    old: Annotated[str, typer.Argument(metavar="OLD", help="The name of the atlas that is out of date.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The name of the one that replaces it.")],
    language: LanguageOption = Language.en,
) -> None:
    """Mark one atlas of a folder as superseded by another."""
    from sae_core.reporting.atlas import export

    current_language.set(language.value)
    export.supersede(folder, old, new)
    print(_("“{old}” now points to “{new}”.", old=old, new=new))


@app.command()
def serve(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A folder of published atlases.")],
    port: Port = None,
    no_browser: NoBrowser = False,
    network: Annotated[bool, typer.Option("--network", help="Let anyone on the network see the atlases.")] = False,
) -> None:
    """Serve the Atlas page alone, over the atlases in a folder."""
    if not folder.is_dir():
        raise InputError(msg("There is no folder {folder}. Name the one that you published to.", folder=folder))
    _launch(port, no_browser=no_browser, on_network=network, atlases=folder, viewer=True)


@app.command()
def check(
    study: StudyPath,
    data_dir: DataDir = None,
    spark_census: SparkCensuses = None,
    language: LanguageOption = Language.en,
) -> None:
    """Check a study and its data, without estimating."""
    from sae_core.advice import advice_lines
    from sae_core.api import opened
    from sae_core.study.checks.matching import match_lines
    from sae_core.study.checks.notices import study_notices
    from sae_core.study.inputs.variables.matches import variable_matches
    from sae_core.study.inputs.variables.wording import variable_lines

    current_language.set(language.value)
    with opened(study, data_dir, spark_census or ()) as (parsed, data, _sources):
        # These come first, since a proposal may be the remedy for an error in the checks below.
        for line in (*match_lines(data), *variable_lines(variable_matches(data), data.spec)):
            print(line)
        notices, advice = study_notices(parsed, data), advice_lines(parsed, data)
    _report(notices)
    for line in advice:
        print(line)
    warnings = sum(notice.level != "info" for notice in notices)
    print(
        _(
            "The study can run. Areas: {areas}. Sampled: {sampled}. Warnings: {count}.",
            areas=len(data.codes),
            sampled=len(data.sampled),
            count=warnings,
        )
    )


@app.command()
def example(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="chile, spain, spain-youth, spain-labour or chile-multidimensional.")
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    language: LanguageOption = Language.en,
) -> None:
    """Write a built-in study, with its simulated data."""
    from sae_core.api import write_example

    current_language.set(language.value)
    print(_("Wrote {file}, with simulated data.", file=write_example(name, folder)))


def _launch(
    port: int | None,
    *,
    no_browser: bool,
    on_network: bool,
    atlases: Path | None,
    viewer: bool,
    access: Access | None = None,
    sign_in: SignIn | None = None,
    jobs: int | None = None,
    keep: int = launcher.KEEP_MINUTES,
    keeping: Keeping | None = None,
) -> None:
    import socket
    import webbrowser

    chosen = launcher.free_port(port)
    address, shared = f"http://{launcher.LOOPBACK}:{chosen}", f"http://{socket.gethostname()}:{chosen}"
    if sign_in:
        address = sign_in.address
        if on_network:
            text = _(
                "WARNING: port {port} is open to the network with no encryption. Let only your proxy reach it.",
                port=str(chosen),
            )
            print(text, file=sys.stderr, flush=True)
    elif on_network and viewer:
        print(
            _("Anyone on the network can see these atlases, at {address}.", address=shared), file=sys.stderr, flush=True
        )
    elif on_network:
        text = _(
            "WARNING: anyone on the network can use this dashboard, at {address}, with no sign-in and no encryption. "
            "Do not upload confidential data.",
            address=shared,
        )
        print(text, file=sys.stderr, flush=True)
        if access and access != Access():
            text = _("WARNING: they can also see the rows of every census under --data-dir or --spark-census.")
            print(text, file=sys.stderr, flush=True)

    def announce() -> None:
        print(_("SAE Atlas is at {address}. Press Ctrl-C to stop it.", address=address), flush=True)
        if keeping and keeping.key:
            text = _(
                "Your projects are in {folder}. This link opens them, so keep it to yourself: {link}",
                folder=keeping.folder,
                link=f"{address}/?key={keeping.key}",
            )
            print(text, flush=True)
        if not no_browser:
            webbrowser.open(f"{address}/?key={keeping.ticket}" if keeping and keeping.ticket else address)

    raise typer.Exit(
        launcher.serve(
            chosen,
            workshop=on_network,
            when_ready=announce,
            atlases=atlases,
            viewer=viewer,
            access=access,
            sign_in=sign_in,
            jobs=jobs,
            keep=keep,
            keeping=keeping,
        )
    )


def _run_with_progress(study: "Study", data: "StudyData") -> "Run":
    from sae_core.study import runner

    with _progress_bar() as show:
        return runner.run(study, data, show)


@contextmanager
def _progress_bar() -> Iterator[Callable[[float, Message], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1)

        def show(share: float, step: Message) -> None:
            if not console.is_terminal and bar.tasks[0].description != str(step):
                print(_("Running: {step}", step=step), file=sys.stderr)
            bar.update(task, completed=share, description=str(step))

        yield show


def _report(notices: Iterable[Notice]) -> None:
    labels = {"serious": _("SERIOUS WARNING"), "warning": _("Warning"), "info": _("Note")}
    for notice in notices:
        print(f"{labels[notice.level]}: {notice}", file=sys.stderr)


def _summary(finished: "Run") -> Iterable[str]:
    from sae_core.advice.recommendation import lead_estimator

    if finished.study.settings.title:
        yield finished.study.settings.title
    # The files have every period; a summary of them all would not be short.
    latest = [None, *finished.data.periods][-1]
    lead, results = lead_estimator(finished), [each for each in finished.estimators if each.data.period == latest]
    for result in sorted(results, key=lambda each: each.name != lead):
        for name, table in result.tables.items():
            yield _(
                "{estimator}, {indicator}: {areas} areas, median CV {cv}, suppressed {suppressed}",
                estimator=", ".join(filter(None, (result.name, result.data.part_title))),
                indicator=name,
                areas=len(table),
                cv=Percent(float(table["cv"].dropna().median())),
                suppressed=int((table["quality"] == "suppress").sum()),
            )
            if finished.study.data.preset and result.output.models:
                from sae_core.reporting.steps import run_steps

                for number, step in enumerate(run_steps(finished, result, name), start=1):
                    yield f"  {number}. {step.title}: {step.summary}"


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows console may lack a character of a name
    try:
        app(prog_name="sae-atlas")
    except InputError as error:
        print(_("Error: {text}", text=error), file=sys.stderr)
        sys.exit(2)
    except Exception as error:  # noqa: BLE001 - its text may quote a cell, and this output may be a log
        if not is_full_disk(error):
            print(trace(error), file=sys.stderr)
        print(_("Error: {text}", text=unexpected(error)), file=sys.stderr)
        sys.exit(2 if is_full_disk(error) else 1)
