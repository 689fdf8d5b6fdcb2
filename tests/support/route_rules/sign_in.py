from tests.support.api import PASSWORD
from tests.support.route_rules.rule import ADMIN, STAFF, Rule, v1

RULES = v1(
    {
        "POST /me/totp": Rule(STAFF, {"password": PASSWORD}),
        "POST /me/totp/confirm": Rule(STAFF, {"code": "000000"}, status=409),
        "POST /me/totp/recovery-codes": Rule(STAFF, {"password": PASSWORD}, status=409),
        "POST /me/totp/remove": Rule(STAFF, {"password": PASSWORD}, status=409),
        "DELETE /people/{person_id}/totp": Rule(ADMIN),
        "GET /sign-on-groups": Rule(ADMIN),
        "POST /sign-on-groups": Rule(ADMIN, {"name": "night-nurses"}),
        "DELETE /sign-on-groups/{group_id}": Rule(ADMIN),
    }
)


def furnish(installation):
    installation.ids["group_id"] = installation.api.created("/api/v1/sign-on-groups", name="nurses")["id"]
