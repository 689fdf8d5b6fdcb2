from tests.support.route_rules.rule import ADMIN, STAFF, Rule, v1
from tests.support.ward import ok

_FILE = 'msgid "Oxygen"\nmsgstr "Zuurstof"\n'

RULES = v1(
    {
        "GET /languages": Rule(STAFF),
        "GET /languages/{language}/file": Rule(ADMIN),
        "PUT /languages/{language}/file": Rule(ADMIN, file=_FILE.replace("Zuurstof", "Saturatie")),
        "DELETE /languages/{language}/file": Rule(ADMIN),
    }
)
NOT_PAGES = {"/home/bedside/live"}


def furnish(installation):
    ok(installation.api.admin.put("/api/v1/languages/nl/file", files={"file": ("nl.po", _FILE)}))
    installation.ids["language"] = "nl"
