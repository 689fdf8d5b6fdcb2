"""Connections and transactions, who is asking in one, paging, and the shards."""

from oxiward_core.database.connections import Database, cause_of, execute_many, is_outage, upsert

__all__ = ["Database", "cause_of", "execute_many", "is_outage", "upsert"]
