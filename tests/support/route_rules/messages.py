from oxiward_core.tables.messages import messages
from tests.support.route_rules.rule import MEMBERS, Rule, v1

_MESSAGES = "/patients/{patient_id}/messages"

RULES = v1(
    {
        f"GET {_MESSAGES}": Rule(MEMBERS),
        f"POST {_MESSAGES}": Rule(MEMBERS, {"text": "Hello."}),
        f"POST {_MESSAGES}/read": Rule(MEMBERS, {"ids": ["from-patient", "from-admin"]}),
    }
)


def furnish(installation):
    ward = installation.ward
    ward.at_home("POST", "/messages", text="My tablets have run out.")
    ward.post("/messages", text="We will bring more.")
    with installation.database.write() as conn:
        conn.execute(messages.update().values(id="from-" + messages.c.by_role))
