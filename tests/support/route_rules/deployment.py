from tests.support.route_rules.rule import ADMIN, Rule, v1

RULES = v1({"POST /health/upload": Rule(ADMIN)})
