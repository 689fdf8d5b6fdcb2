from tests.support.route_rules.rule import STAFF, Rule, v1

RULES = v1(
    {
        "GET /round": Rule(STAFF),
        "POST /patients/{patient_id}/round-ticks": Rule(STAFF, {"task": "discharge"}),
        "DELETE /patients/{patient_id}/round-ticks/{tick_id}": Rule(STAFF),
    }
)


def furnish(installation):
    installation.ids["tick_id"] = installation.ward.post("/round-ticks", task="welcome")["id"]
