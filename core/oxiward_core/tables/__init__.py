"""The schema, a module an area. A change here needs a new revision in oxiward_migrations."""

import importlib
import pkgutil

from oxiward_core.tables.base import metadata

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["metadata"]
