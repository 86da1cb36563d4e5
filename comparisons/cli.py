"""The `sgas` command. Heavy imports wait inside the commands, so that `--help` answers at once."""

import atexit
import contextlib
import functools
import gc
import io
import sys
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from comparisons.commands import options
from comparisons.commands.options import (
    Modelling,
    Preparing,
    Reading,
    Running,
    Sampling,
    parse_components,
    split_names,
)
from comparisons.errors import InputError
from comparisons.studies import STUDIES

if TYPE_CHECKING:
    from comparisons.commands.choice import Choice
    from comparisons.harness.methods import Method
    from comparisons.reader import Dataset, FileFormat

app = typer.Typer(
    help="Robust clustering with mixtures of sub-Gaussian alpha-stable distributions.",
    epilog="Example: sgas fit measurements.xlsx",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


_RUN = contextlib.ExitStack()  # what a command sets up, until it ends


def main() -> None:
    """Run the command. What the user can put right is one line, with no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a column name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    # The imports make a million objects that last. Sweeping those, on the way and at the exit,
    # would take a quarter of a small fit's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app()
    except (InputError, OSError) as error:
        _say(f"Error: {error}")
        sys.exit(2)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"sgas-mixtures {metadata.version('sgas-mixtures')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""
    context.with_resource(_RUN)


@app.command(epilog="Example: sgas fit cells.xlsx --columns area,mass --components 3")
@options.with_groups
def fit(
    file: Annotated[Path, typer.Argument(help="A CSV or other text table, a workbook or Parquet.")],
    components: options.Components = None,
    columns: options.Columns = None,
    labels: options.Labels = None,
    method: Annotated[
        str,
        typer.Option(
            help="em (exact), sem or sem-draw; for a posterior, gibbs or nuts; skew-em for "
            "skewed clusters; operator-em for a tail index per axis."
        ),
    ] = "em",
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    intervals: Annotated[
        bool | None,
        typer.Option(help="Compute intervals; by default, unless EM has over 1,000 parameters."),
    ] = None,
    running: Running = Running(),
    reading: Reading = Reading(),
    sampling: Sampling = Sampling(),
    modelling: Modelling = Modelling(),
    known_labels: options.KnownLabels = None,
    preparing: Preparing = Preparing(),
    parameters: Annotated[
        bool, typer.Option("--parameters", help="Also print the parameters and their intervals.")
    ] = False,
    stability: Annotated[
        bool, typer.Option(help="Refit on subsamples, to see whether each cluster comes back.")
    ] = True,
    exclude: options.Exclude = None,
) -> None:
    """Cluster a file. Writes the model, the labelled rows and a report with pictures."""
    counts = None if components is None else parse_components(components)
    from comparisons.commands import fit as fitting
    from comparisons.commands.findings import examine
    from comparisons.commands.preparing import attach_columns, prepared, suggest_logarithms
    from comparisons.harness.methods import FAMILIES, SAMPLERS, STABLE_METHODS, Effort
    from comparisons.report.output import replacing

    offered = STABLE_METHODS | FAMILIES
    if method.lower() not in offered:
        raise InputError(f"--method takes one of {', '.join(offered)}, not {method!r}.")
    chosen, is_family = offered[method.lower()], method.lower() in FAMILIES
    shapes, criterion = _settle(modelling, chosen.shapes[0])
    chosen = chosen.configured(shapes, reading.detect_codes)
    if is_family and known_labels is not None:
        raise InputError(f"--method {method.lower()} takes no known labels. em does.")
    as_read = _read(file, columns, exclude, labels, reading, known_labels, keeps_gaps=not is_family)
    dataset, preparation = prepared(as_read, preparing, _form(reading))
    _show_compilation(method.lower() in SAMPLERS)
    seed, effort = running.seed, Effort(*sampling, running.jobs or -1, verbose=True)
    chooser = chosen if is_family else offered["em"].configured(shapes, reading.detect_codes)
    folder, choice = _prepare(dataset, file.name, counts, running, chooser, criterion, "fit")
    estimator = chosen.build(choice.n_components, seed, effort)
    fitted = choice.fitted if method.lower() == "em" or is_family else None
    result = fitting.fit(dataset, method.lower(), estimator, intervals, fitted)
    attach_columns(result.model, dataset, preparation)
    result.warnings.extend(suggest_logarithms(result.model, dataset, preparation))
    findings = examine(result.model, as_read, seed, stability)
    result.warnings.extend(findings.warnings)
    settings = {"file": file.name, "rows": len(dataset.features), "seed": seed}
    with replacing(folder):
        fitting.write_results(result, findings, as_read, choice, settings, folder, _say)
    if as_json:
        typer.echo(fitting.as_json(result, findings, as_read, folder))
    else:
        typer.echo(fitting.printed(result, findings, parameters))
    for warning in result.warnings:
        _say(f"Warning: {warning}")
    _say_where(folder)


@app.command(epilog="Example: sgas predict sgas-results/fit/model.json new.csv --out labelled.csv")
@options.with_groups
def predict(
    model: Annotated[Path, typer.Argument(help="A saved model, or the folder that fit wrote.")],
    file: Annotated[Path, typer.Argument(help="A table with the model's columns, in any order.")],
    columns: Annotated[
        str | None, typer.Option(help="The file's own names for those columns, in their order.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A CSV file to write; by default, standard output.")
    ] = None,
    overwrite: options.Overwrite = False,
    reading: Reading = Reading(),
) -> None:
    """Add a saved model's label, probabilities and outlier score to each row of a file."""
    from comparisons.commands.predict import annotate, load_model, read_rows_for
    from comparisons.report import output
    from comparisons.report.csv_text import csv_pieces

    if out is not None and out.is_dir():
        raise InputError(f"{out} is a folder. Here --out takes a file, such as {out / 'new.csv'}.")
    if out is not None and out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another --out, or --overwrite.")
    _show_compilation(has_sampler=False)
    fitted = load_model(model)
    dataset = read_rows_for(
        fitted, file, split_names(columns), reading.drop_missing, _form(reading)
    )
    rows, notes = annotate(fitted, dataset)
    _say("\n".join([f"Read {len(dataset.table)} rows of {file.name}.", *dataset.notes, *notes]))
    if out is None:
        for piece in csv_pieces(rows):
            typer.echo(piece, nl=False)
    else:
        output.make_folder(out.parent)
        output.write_csv(rows, out, for_excel=True)


@app.command(epilog="Example: sgas compare returns.csv --columns AXP,JPM --methods em,t,gh")
@options.with_groups
def compare(
    file: Annotated[
        Path | None,
        typer.Argument(
            help="A table, as for fit; by default, the paper's model of the Swiss banknotes."
        ),
    ] = None,
    components: options.Components = None,
    columns: options.Columns = None,
    labels: options.Labels = None,
    methods: Annotated[
        str,
        typer.Option(
            help="Some of sem, sem-draw, em, gibbs, nuts, skew-em, operator-em, normal, t, "
            "skew-normal, skew-t and gh, with commas; or all."
        ),
    ] = "sem,em,gibbs,nuts",
    running: Running = Running(),
    reading: Reading = Reading(),
    sampling: Sampling = Sampling(),
    modelling: Modelling = Modelling(),
    preparing: Preparing = Preparing(),
    folds: Annotated[
        int | None,
        typer.Option(
            min=2, help="Score rows that the fit did not see, in so many folds, such as 5."
        ),
    ] = None,
    exclude: options.Exclude = None,
    shared_starts: Annotated[
        bool,
        typer.Option(
            "--shared-starts",
            help="Run every method but the samplers from the same starts, and keep its best fit.",
        ),
    ] = False,
) -> None:
    """Fit one data set with several methods, and compare their accuracy and run time."""
    from comparisons import datasets
    from comparisons.commands.compare import build_methods, save_posterior, write_results
    from comparisons.commands.preparing import prepared
    from comparisons.harness import comparison
    from comparisons.harness.methods import METHODS, SAMPLERS, Effort
    from comparisons.report.output import replacing

    chosen = list(METHODS if methods == "all" else dict.fromkeys(split_names(methods.lower())))
    if not chosen or set(chosen) - set(METHODS):
        raise InputError(f"--methods takes some of {','.join(METHODS)}, not {methods!r}.")
    source = "the Swiss banknotes" if file is None else file.name
    shapes, criterion = _settle(modelling, "full" if file is None else "auto")
    if file is None:
        file, labels = datasets.path("banknote"), labels or "Status"
        columns, components = columns or "Left,Bottom", components or "2"
    counts = parse_components(components) if components else None
    dataset, preparation = prepared(
        _read(file, columns, exclude, labels, reading), preparing, _form(reading)
    )
    if folds is not None and folds > (rows := dataset.features.notna().any(axis=1).sum()):
        raise InputError(f"--folds {folds} needs as many rows, and there are {rows}.")
    if shared_starts and dataset.features.isna().any(axis=None):
        raise InputError("--shared-starts needs complete rows. See --drop-missing.")
    _show_compilation(any(name in SAMPLERS for name in chosen))
    chooser = METHODS["em"].configured(shapes, reading.detect_codes)
    folder, choice = _prepare(dataset, source, counts, running, chooser, criterion, "compare")
    seed, effort = running.seed, Effort(*sampling, running.jobs or -1, verbose=True)
    count = choice.n_components
    estimators = build_methods(chosen, count, shapes, reading.detect_codes, seed, effort)
    if plain := [name for name in chosen if shapes not in METHODS[name].shapes]:
        dataset.notes.append(f"These have only full shapes, and keep them: {', '.join(plain)}.")
        _say(dataset.notes[-1])
    if shared_starts:
        dataset.notes.append("All but the samplers keep their best fits from the shared starts.")
        _say(dataset.notes[-1])
    settings = {"rows": len(dataset.features), "components": count, "shapes": shapes, "seed": seed}
    settings |= sampling._asdict() | ({"folds": folds} if folds else {})
    with replacing(folder):
        result = comparison.compare(
            estimators,
            dataset.features,
            dataset.labels,
            cv=folds,
            shared_starts=shared_starts,
            random_state=seed,
            n_jobs=effort.n_jobs,
            verbose=True,
            callback=functools.partial(save_posterior, dataset, preparation, folder),
        )
        write_results(result, dataset, f"Mixtures fitted to {source}", settings, folder)
    typer.echo(result)
    _say_where(folder)
    if not result.models:
        raise typer.Exit(1)


@app.command(epilog="Example: sgas study banknote --quick")
@options.with_groups
def study(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(STUDIES)}.")],
    quick: Annotated[bool, typer.Option("--quick", help="A small version, to try it out.")] = False,
    running: Running = Running(),
    scheduler: Annotated[
        str | None, typer.Option(help="Run on the Dask cluster at this address.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            help="For tables and speed: a folder of CSVs with a truth column. For dow-jones "
            "and families: "
            "other log returns of AXP, JPM, MCD and SBC."
        ),
    ] = None,
) -> None:
    """Run a study behind the manual's figures. Run it again to resume after an interruption."""
    if name not in STUDIES:
        raise InputError(f"There is no study {name!r}. Choose from: {', '.join(STUDIES)}.")
    from comparisons.report import page
    from comparisons.studies.runner import run_named

    _show_compilation(has_sampler=True)
    seed, out, overwrite, jobs = running
    folder, sections = run_named(name, quick, seed, out, overwrite, jobs or -1, scheduler, data)
    typer.echo(page.sections_as_text(sections))
    _say_where(folder)


def _show_compilation(has_sampler: bool) -> None:
    """Do so until the command ends."""
    from comparisons.commands.compilation import showing_compilation

    _RUN.enter_context(showing_compilation(_say, has_sampler))


def _settle(modelling: Modelling, default_shapes: str) -> tuple[Any, Any]:
    """Check the options, and fill in the form of the shapes."""
    from comparisons.harness.methods import SHAPES
    from em_sgas.estimators.selection import Criterion

    settled = Modelling(*(value and value.lower() for value in modelling))
    allowed = SHAPES, get_args(Criterion)
    for name, value, choices in zip(settled._fields, settled, allowed, strict=True):
        if value not in (None, *choices):
            raise InputError(f"--{name} takes one of {', '.join(choices)}, not {value!r}.")
    return settled.shapes or default_shapes, settled.criterion


def _form(reading: Reading) -> "FileFormat":
    from comparisons.reader import FileFormat

    form = FileFormat(*(getattr(reading, name) for name in FileFormat._fields))
    return form._replace(missing_values=tuple(split_names(reading.missing_values)))


def _read(
    file: Path,
    columns: str | None,
    exclude: str | None,
    labels: str | None,
    reading: Reading,
    known_labels: str | None = None,
    keeps_gaps: bool = True,
) -> "Dataset":
    from comparisons.reader import read_dataset

    names = split_names(columns) or None
    return read_dataset(
        file,
        names,
        labels,
        reading.drop_missing,
        _form(reading),
        keeps_gaps=keeps_gaps,
        known_labels=known_labels,
        exclude=split_names(exclude),
    )


def _prepare(
    dataset: "Dataset",
    source: str,
    counts: range | None,
    running: Running,
    chooser: "Method",
    criterion: Any,
    command: str,
) -> tuple[Path, "Choice"]:
    """Say what was read, refuse bad data or a taken folder, and only then start on long work."""
    from comparisons.commands.choice import check_features, choose_count
    from comparisons.harness.methods import Effort
    from comparisons.report import output

    _say("\n".join([f"Read {len(dataset.table)} rows of {source}.", *dataset.notes]))
    estimator = chooser.build(1, running.seed, Effort(n_jobs=running.jobs or -1))
    cautions = check_features(dataset, counts, estimator.covariance_type)
    folder = output.fresh_folder(running.out, command, running.overwrite)
    _say("\n".join([*cautions, "Fitting."]))
    choice = choose_count(dataset, counts, estimator, criterion)
    for note in choice.notes:
        _say(note)
    dataset.notes.extend(cautions + choice.notes)
    return folder, choice


def _say(message: str) -> None:
    typer.echo(message.encode(errors="backslashreplace").decode(), err=True)


def _say_where(folder: Path) -> None:
    _say(f"Results are in {folder}; open {folder / 'report.html'}")
