"""`oxiward activity`: sedentary or active, from the pulse."""

import os
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from oxiward.commands.lab import Patient, Server, needing_lab
from oxiward.errors import fail

app = typer.Typer()
group = typer.Typer(no_args_is_help=True, help="Tell sedentary minutes from active ones, by the pulse.")
app.add_typer(group, name="activity", rich_help_panel="Signals")

Minutes = Annotated[Path, typer.Argument(metavar="FILE", help="Columns: subject, minute, pulse, sedentary.")]


@group.command()
def score(
    file: Minutes,
    model: Annotated[Path | None, typer.Option(help="Score this saved model, and train none.")] = None,
) -> None:
    """Score KNN and SVM on people left out of their training, with confusion matrices."""
    with needing_lab("oxiward activity"):
        from oxiward_lab.activity import model as models
        from oxiward_lab.activity.features import read_labelled

        data = read_labelled(file)
        if model:
            guesses = {str(model): models.load(model).sedentary(data.rows)}
        else:
            guesses = {kind.upper(): models.cross_validate(kind, data) for kind in models.KINDS}
        split = "" if model else ", in folds split by subject"
        print(f"{len(data.rows)} minutes of {len(set(data.subjects))} subjects{split}.")
        print(f'Always guessing "active": {1 - data.sedentary.mean():.1%} right\n')
        for title, guessed in guesses.items():
            print(models.score_text(title, data.sedentary, guessed))


@group.command()
def train(
    file: Minutes,
    out: Annotated[Path, typer.Option(help="Where to save the model, as JSON.")] = Path("activity.json"),
    kind: Annotated[Literal["svm", "knn"], typer.Option(help="The classifier.")] = "svm",
) -> None:
    """Train a model on every subject in the file, and save it."""
    with needing_lab("oxiward activity"):
        from oxiward_lab.activity import model as models
        from oxiward_lab.activity.features import read_labelled
        from oxiward_lab.plots import check_outputs, write_file

        check_outputs([out], [file])
        data = read_labelled(file)
        write_file(out, models.train(kind, data.rows, data.sedentary).model_dump_json())
        print(f"Saved {out}: {kind.upper()}, from {len(data.rows)} minutes.")


@group.command()
def label(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A pulse against time.")] = None,
    model: Annotated[Path, typer.Option(help="From `oxiward activity train`.")] = Path("activity.json"),
    server: Server = None,
    patient: Patient = None,
    date: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The patient's day; today if not given.")
    ] = None,
    column: Annotated[str | None, typer.Option(help="The pulse's column, in a file with several.")] = None,
    timezone: Annotated[str, typer.Option(help="The zone in which to show a file's times.")] = "UTC",
    format: Annotated[Literal["table", "csv"], typer.Option(help="Stretches, or every minute.")] = "table",
) -> None:
    """Label a day, from a file or from a ward, and add up the time spent sedentary."""
    if bool(file) == bool(server):
        fail("Give either a FILE, or --server and --patient.")
    with needing_lab("oxiward activity"):
        from oxiward_lab.activity import day as days
        from oxiward_lab.activity.model import load
        from oxiward_lab.api_client import Ward

        trained = load(model)
        if file:
            day = days.day_in_file(file, column, timezone)
        else:
            ward = Ward(str(server), os.environ.get("OXIWARD_TOKEN"), patient)
            day = days.day_on_ward(ward, date.date() if date else None)
        lines = days.csv_lines if format == "csv" else days.table_lines
        print("\n".join(lines(day, days.label_day(day, trained))))
