from sqlalchemy import Column, Table, Text

from oxiward_core.tables.base import metadata, required

# Gettext files that the site has added. They are here so that every machine and every backup has them.
translations = Table(
    "translations",
    metadata,
    Column("code", Text, primary_key=True),
    required("text", Text),
)
