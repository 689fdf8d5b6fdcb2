from tests.support.route_rules.rule import STAFF, Rule, v1

RULES = v1(
    {
        "POST /patients/{patient_id}/contacts": Rule(STAFF, {"outcome": "no_answer"}),
        "GET /patients/{patient_id}/contacts": Rule(STAFF),
        "DELETE /patients/{patient_id}/call-backs/{call_back_id}": Rule(STAFF),
        "POST /alerts/{alert_id}/escalate": Rule(STAFF, {"person_id": "{person_id}"}),
        "POST /alerts/{alert_id}/reopen": Rule(STAFF),
    }
)


def furnish(installation):
    installation.ward.post("/contacts", outcome="spoke", call_back_minutes=60)
    installation.ids["call_back_id"] = installation.ward.get()["call_backs"][0]["id"]
