from sqlalchemy import JSON, BigInteger, Boolean, Column, Float, Index, Integer, Table, Text, false

from oxiward_core.tables.base import Millis, metadata, of_patient, required

observations = Table(
    "observations",
    metadata,
    Column("id", Text, primary_key=True),
    of_patient(index=False),
    required("source", BigInteger),
    required("time", Millis),
    Column("spo2", Float),
    Column("pulse", Float),
    Column("temperature", Float),
    Column("resp", Float),
    Column("systolic", Integer),
    Column("diastolic", Integer),
    Column("consciousness", Text),
    required("on_oxygen", Boolean),
    required("symptoms", JSON),
    required("note", Text),
    required("news2", JSON),
    required("by", Text),
    required("by_role", Text),
    required("recorded_at", Millis),
    Column("struck_at", Millis),
    Column("struck_by", Text),
    Column("struck_reason", Text),
    Column("key", Text),
    required("time_estimated", Boolean, server_default=false()),
    Index(None, "patient_id", "time"),
    Index("ix_observations_key", "key", "patient_id", unique=True),
)
