"""The `sgas` command. Heavy imports wait inside the commands, so that `--help` answers at once."""

import re
import sys
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from comparisons.errors import InputError
from comparisons.studies import STUDIES

MOST_COMPONENTS = 100

app = typer.Typer(
    help="Robust clustering with mixtures of sub-Gaussian alpha-stable distributions.",
    epilog="Example: sgas compare",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

Seed = Annotated[int, typer.Option(min=0, help="Seeds every random choice.")]
Out = Annotated[
    Path | None, typer.Option(help="Folder for the results; by default, under sgas-results.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results already there.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Cores to use; by default, all.")]
_FILE_PANEL, _SAMPLER_PANEL = "Reading the file (detected unless given)", "Samplers"


def main() -> None:
    """Run the command. What the user can put right is one line, with no traceback."""
    try:
        app()
    except InputError as error:
        _say(f"Error: {error}")
        sys.exit(2)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"sgas-mixtures {metadata.version('sgas-mixtures')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


@app.command(epilog="Example: sgas compare returns.csv --columns AXP,JPM --components 2")
def compare(
    file: Annotated[
        Path | None,
        typer.Argument(help="A CSV or other text table; by default, the Swiss banknotes."),
    ] = None,
    components: Annotated[
        str | None,
        typer.Option(
            help="A number, or a range for BIC to choose from. Default: 1-6 (banknotes: 2)."
        ),
    ] = None,
    columns: Annotated[
        str | None, typer.Option(help="Columns to cluster, as A,B; by default, all measurements.")
    ] = None,
    labels: Annotated[
        str | None, typer.Option(help="A column of known groups, for the ARI.")
    ] = None,
    methods: Annotated[str, typer.Option(help="Methods to run.")] = "sem,em,gibbs,nuts",
    seed: Seed = 0,
    out: Out = None,
    overwrite: Overwrite = False,
    jobs: Jobs = None,
    drop_missing: Annotated[
        bool, typer.Option("--drop-missing", help="Leave out rows with missing values.")
    ] = False,
    encoding: Annotated[
        str | None, typer.Option(help="Such as cp1251.", rich_help_panel=_FILE_PANEL)
    ] = None,
    delimiter: Annotated[
        str | None, typer.Option(help="One character, tab or space.", rich_help_panel=_FILE_PANEL)
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark: . or ,", rich_help_panel=_FILE_PANEL)
    ] = None,
    header: Annotated[
        bool | None,
        typer.Option(help="Whether the table starts with names.", rich_help_panel=_FILE_PANEL),
    ] = None,
    draws: Annotated[
        int, typer.Option(min=1, help="Kept draws per chain.", rich_help_panel=_SAMPLER_PANEL)
    ] = 2000,
    tune: Annotated[
        int, typer.Option(min=0, help="Discarded draws per chain.", rich_help_panel=_SAMPLER_PANEL)
    ] = 1000,
    chains: Annotated[
        int, typer.Option(min=1, help="Number of chains.", rich_help_panel=_SAMPLER_PANEL)
    ] = 4,
) -> None:
    """Fit one data set with the paper's SEM, exact EM, Gibbs and NUTS, and compare them."""
    from comparisons import compare as comparison
    from comparisons import datasets, output, reader, report
    from comparisons.methods import METHODS, Effort

    chosen = list(dict.fromkeys(_split(methods.lower())))
    if not chosen or set(chosen) - set(METHODS):
        raise InputError(f"--methods takes some of {','.join(METHODS)}, not {methods!r}.")
    source = "the Swiss banknotes" if file is None else file.name
    if file is None:
        file, labels = datasets.path("banknote"), labels or "Status"
        columns, components = columns or "Left,Bottom", components or "2"
    counts = _parse_components(components or "1-6")
    form = reader.FileFormat(encoding, delimiter, decimal, header)
    dataset = reader.read_dataset(file, _split(columns or "") or None, labels, drop_missing, form)
    _say("\n".join([f"Read {len(dataset.features)} rows of {source}.", *dataset.notes]))

    _say("Fitting. The first run after installing also compiles, for a minute or two.")
    count, notes = comparison.choose_count(dataset, counts, seed)
    for note in notes:
        _say(note)
    dataset.notes.extend(notes)
    folder = output.fresh_folder(out, "compare", overwrite)
    effort = Effort(draws, tune, chains, jobs or -1, verbose=True)
    results = comparison.compare(dataset, source, count, chosen, seed, effort, folder, _say)
    typer.echo(report.as_text(comparison.overview(results)))
    _say(f"Results are in {folder}; open {folder / 'report.html'}")
    if all(result.status == "failed" for result in results):
        raise typer.Exit(1)


@app.command(epilog="Example: sgas study modes --quick")
def study(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(STUDIES)}.")],
    quick: Annotated[
        bool, typer.Option("--quick", help="A small version, of about a minute.")
    ] = False,
    seed: Seed = 0,
    out: Out = None,
    overwrite: Overwrite = False,
    jobs: Jobs = None,
) -> None:
    """Run a study behind the manual's figures. Run it again to resume after an interruption."""
    if name not in STUDIES:
        raise InputError(f"There is no study {name!r}. Choose from: {', '.join(STUDIES)}.")
    from comparisons import report
    from comparisons.studies.runner import run_study

    folder, sections = run_study(name, quick, seed, out, overwrite, jobs or -1)
    for section in sections:
        if section.table is not None:
            typer.echo(f"\n{section.title}\n{report.as_text(section.table)}")
    _say(f"Results are in {folder}; open {folder / 'report.html'}")


def _say(message: str) -> None:
    typer.echo(message, err=True)


def _split(names: str) -> list[str]:
    return [name.strip() for name in names.split(",") if name.strip()]


def _parse_components(text: str) -> range:
    match = re.fullmatch(r"\s*(\d{1,9})(?:\s*-\s*(\d{1,9}))?\s*", text)
    counts = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not counts or counts[0] < 1 or counts[-1] > MOST_COMPONENTS:
        raise InputError(
            f"--components takes a number or a range such as 1-6, from 1 to {MOST_COMPONENTS}; "
            f"not {text!r}."
        )
    return counts
