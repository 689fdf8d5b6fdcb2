from dataclasses import dataclass, field

ADMIN = ("admin",)
STAFF = (*ADMIN, "clinician")
STAFF_OR_PATIENT = (*STAFF, "patient")
MEMBERS = (*STAFF_OR_PATIENT, "carer")
ANYONE = ()


@dataclass(frozen=True)
class Rule:
    roles: tuple[str, ...]
    json: dict | None = None
    """A sound body. In its text, as in a path, `{name}` stands for one of the installation's ids."""
    file: str | None = None
    query: dict = field(default_factory=dict)
    status: int | None = None
    """What those who may call it get, if that is not a success."""


def v1(rules):
    return {route.replace(" ", " /api/v1"): rule for route, rule in rules.items()}
