"""Who may call each route of the API. A new route fails tests/api/test_every_route.py until it is here.

A module an area gives its `RULES`. It may have `furnish(installation)`, to add what its routes need, and
`NOT_PAGES`, the addresses of its own that no link leads to.
"""

import importlib
import pkgutil


def areas():
    return [importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]


def every_rule():
    return {route: rule for area in areas() for route, rule in getattr(area, "RULES", {}).items()}
