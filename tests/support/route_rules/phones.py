from oxiward_core.notify import push_key
from tests.support.push import Browser
from tests.support.route_rules.rule import ADMIN, MEMBERS, STAFF, Rule, v1

MAIL = {"host": "127.0.0.1", "port": 9, "security": "none", "sender": "oxiward@ward.test"}
SMS = {"provider": "clicksend", "account": "simulated", "password": "simulated"}

# Whose subscription or link a caller may touch is tested in tests/api/test_phones.py.
RULES = v1(
    {
        "GET /push/key": Rule(MEMBERS),
        "POST /push/key": Rule(ADMIN),
        "POST /push/subscriptions": Rule(MEMBERS, Browser("http://127.0.0.1:9").subscription),
        "GET /push/subscriptions": Rule(MEMBERS),
        "DELETE /push/subscriptions/{subscription_id}": Rule(MEMBERS, status=404),
        "POST /push/subscriptions/{subscription_id}/test": Rule(MEMBERS, status=404),
        "GET /patients/{patient_id}/phones": Rule(STAFF),
        "POST /patients/{patient_id}/phones": Rule(STAFF, {"number": "+44 7700 900123"}),
        "GET /me/duty": Rule(STAFF),
        "PUT /me/duty": Rule(STAFF, {"on_duty": False}),
        "PATCH /people/{person_id}/duty": Rule(ADMIN, {"step": 2}),
        "GET /gateways": Rule(ADMIN),
        "PUT /gateways/email": Rule(ADMIN, MAIL),
        "PUT /gateways/sms": Rule(ADMIN, SMS),
        "DELETE /gateways/{medium}": Rule(ADMIN),
        "POST /gateways/test": Rule(ADMIN, {"to": "+44 7700 900123"}),
        "POST /gateways/messages": Rule(STAFF, {"url": "#unknown", "to": "+44 7700 900123"}, status=404),
        "GET /gateways/messages/{message_id}": Rule(STAFF, status=404),
    }
)


def furnish(installation):
    assert installation.api.admin.put("/api/v1/gateways/sms", json=SMS).is_success
    push_key.public(installation.database)
    installation.ids |= {"subscription_id": "unknown", "message_id": "unknown", "medium": "email"}
