"""Oximeters' files become a patient's readings: all of them or none, once, and not beyond recall."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, select

from oxiward_core.base.fields import Time
from oxiward_core.base.reading import Readings
from oxiward_core.care import patients, timeline
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, NotFound
from oxiward_core.files.options import Ambiguous, Options, Question
from oxiward_core.files.oximetry.streams import FileReading
from oxiward_core.files.oximetry.upload import Named, Upload
from oxiward_core.imports.preview_chart import ChartSpan, PreviewChart
from oxiward_core.imports.staging import Transactions, staged
from oxiward_core.imports.verdicts import Judge, Key
from oxiward_core.monitors import rejudging
from oxiward_core.readings import store
from oxiward_core.tables.imports import imports
from oxiward_core.tables.patients import patients as people

BATCH = 5000
SAMPLE = 10


class Counts(BaseModel):
    imported: int = Field(description="Readings that the patient did not have.")
    duplicates: int = Field(description="Readings that they had, with the same time and values.")
    skipped: int = Field(description="Rows with no value.")
    episodes: int = Field(description="Alerts found in the new readings.")
    first: Time
    last: Time


class SampleReading(BaseModel):
    time: Time
    spo2: float | None
    pulse: float | None


class SourceRow(SampleReading):
    file: str
    place: str = Field(description="Such as `Line 2`.")
    text: str = Field(description="The row as the file has it. Of a binary file, its numbers.")


class Understood(Counts):
    """Of several files, `columns`, `heading`, `date_order` and `encoding` describe the first."""

    kinds: dict[str, int] = Field(description="How many files of each kind were read.")
    lowest_spo2: float | None = Field(description="Of the validated values, and very low ones that alert.")
    columns: dict[str, str] = Field(description="The file's name for each thing that was read.")
    timezone: str | None = Field(description="Null when the file's times state their own zone.")
    date_order: str | None = Field(description="Null when the dates can be read in one way only.")
    encoding: str
    sample: list[SampleReading]
    heading: str = Field(description="The file's own heading, or empty.")
    rows: list[SourceRow] = Field(description="A few rows beside what was made of them, with the lowest.")
    chart: list[ChartSpan]
    spo2_limit: float = Field(description="The patient's warning limit, to draw on the chart.")
    notes: list[str] = Field(description="What was assumed or left out. Show these.")


class Saved(Understood):
    id: str | None = Field(description="What to undo. Null when nothing was new.")


class Preview(BaseModel):
    questions: list[Question] = Field(description="Options to give before the file can be read.")
    understood: Understood | None


class Import(Counts):
    id: str
    patient_id: str
    file_name: str
    by: str
    saved_at: Time
    undone_at: Time | None
    undone_by: str | None


class _Pass:
    """One pass over files that have been read, against what the patient already has."""

    def __init__(
        self, access: Transactions, patient_id: str, files: Sequence[Named], options: Options
    ) -> None:
        with access.read() as work:
            patient, now = patients.admitted(work, patient_id), work.now
        self._access, self._patient_id, self._limits = access, patient_id, patient.rules()
        self.upload = Upload(files, options, ZoneInfo(patient.timezone), now)
        self.judge = Judge(self._limits)
        self._chart = PreviewChart(self.upload.streams.first, self.upload.streams.last)
        self._sample: list[FileReading] = []
        self._last = self._clashes = 0

    def batches(self) -> Iterator[dict[str, Readings]]:
        readings = self.upload.readings()
        while batch := list(islice(readings, BATCH)):
            self._sample, self._last = self._sample or batch[:SAMPLE], max(row.t for row in batch)
            self._chart.take(batch)
            yield self.judge.take(batch, self._stored(batch))

    def understood(self) -> Understood:
        upload, judge, reader = self.upload, self.judge, self.upload.first_reader
        going_on, over = judge.episodes()
        return Understood(
            imported=judge.imported,
            duplicates=judge.duplicates + upload.streams.repeats,
            skipped=upload.skipped,
            episodes=len(going_on.unfinished) + len(over),
            first=self._sample[0].t,
            last=self._last,
            kinds=upload.kinds,
            lowest_spo2=judge.lowest_spo2,
            columns=reader.columns,
            timezone=None if upload.states_zone else str(upload.zone),
            date_order=reader.date_order,
            encoding=reader.encoding,
            sample=[SampleReading(time=row.t, spo2=row.spo2, pulse=row.pulse) for row in self._sample],
            heading=reader.heading[:400],
            rows=[SourceRow(**row._asdict()) for row in upload.raw_rows],
            chart=self._chart.spans(),
            spo2_limit=self._limits.spo2_warning,
            notes=[*upload.notes, *self._own_notes()],
        )

    def _own_notes(self) -> Iterator[str]:
        if alone := self.upload.streams.spot_checks:
            yield f"Readings that are far apart ({alone:,}) are each judged alone, like a typed spot check."
        if self._clashes:
            yield (
                f"{self._clashes:,} readings differ from ones that the patient has at the same times. "
                "Both are kept: is this the right patient?"
            )

    def _stored(self, batch: list[FileReading]) -> set[Key]:
        times = {row.t for row in batch}
        with self._access.read() as work:
            rows = store.read(work.conn, self._patient_id, min(times), max(times))
            stored = {(row.time, row.raw_spo2, row.raw_pulse) for row in rows if row.time in times}
        if taken := {key[0] for key in stored}:
            self._clashes += sum(row.t in taken and row[:3] not in stored for row in batch)
        return stored


def preview(access: Transactions, patient_id: str, files: Sequence[Named], options: Options) -> Preview:
    """What `save` would do. Nothing is stored."""
    try:
        run = _Pass(access, patient_id, files, options)
    except Ambiguous as doubt:
        return Preview(questions=doubt.questions, understood=None)
    with run.upload:
        for _ in run.batches():
            pass
    return Preview(questions=[], understood=run.understood())


def save(access: Transactions, patient_id: str, files: Sequence[Named], options: Options) -> Saved:
    run = _Pass(access, patient_id, files, options)
    shown_name = "".join(filter(str.isprintable, re.split(r"[/\\]", files[0][0])[-1]))[:200]
    if len(files) > 1:
        shown_name += f" and {len(files) - 1:,} more"
    with run.upload, staged(access, patient_id, shown_name) as stage:
        for streams in run.batches():
            stage.add(streams)
        found = run.understood()
        if not found.imported:
            return Saved(id=None, **found.model_dump())
        with access.write() as work:
            patients.admitted(work, patient_id)
            stage.update(work, saved_at=work.now, **found.model_dump(include=set(Counts.model_fields)))
            source, *others = stage.sources.values()
            for other in others:
                store.reveal(work.conn, other)
            rejudging.adopt_import(work, patient_id, source, *run.judge.episodes())
            text = f"{found.imported:,} readings"
            timeline.record(
                work, patient_id, "import.saved", f"{text} from {shown_name}", audited=f"{stage.id}: {text}"
            )
    return Saved(id=stage.id, **found.model_dump())


def listed(work: UnitOfWork, patient_id: str, paging: Paging) -> Page[Import]:
    query = select(imports).where(_saved_for(work, patient_id))
    rows, cursor = paging.newest_first(work.conn, query, imports.c.saved_at, imports.c.id)
    return Page(items=[Import(**row._mapping) for row in rows], next=cursor)


def undo(work: UnitOfWork, patient_id: str, import_id: str) -> Import:
    """Take back its readings and the alerts that rest on them. The list of imports still shows it."""
    this = _saved_for(work, patient_id) & (imports.c.id == import_id)
    row = work.conn.execute(select(imports).where(this).with_for_update()).first()
    if row is None:
        raise NotFound("The patient has no such import.")
    if row.undone_at is not None:
        raise Conflict("The import has already been undone.")
    for source in row.sources[1:]:  # first, or the rules would run again over a part of the file
        store.remove(work.conn, source)
    for source in row.sources:
        rejudging.withdraw(work, patient_id, source, forget_ended=True)
    undone = {"undone_at": work.now, "undone_by": work.caller.name}
    work.conn.execute(imports.update().where(this).values(undone))
    timeline.record(work, patient_id, "import.undone", row.file_name, audited=import_id)
    return Import(**{**row._mapping, **undone})


def patient_known_as(work: UnitOfWork, id_or_record_number: str) -> patients.Patient:
    numbered = select(people.c.id).where(people.c.record_number == id_or_record_number)
    return patients.get(work, work.conn.scalar(numbered) or id_or_record_number)


def _saved_for(work: UnitOfWork, patient_id: str) -> ColumnElement[bool]:
    return (imports.c.patient_id == patients.get(work, patient_id).id) & imports.c.saved_at.is_not(None)
