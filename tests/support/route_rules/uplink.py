from tests.support.route_rules.rule import ANYONE, Rule, v1

RULES = v1(
    {
        "POST /devices/frames": Rule(ANYONE, {"v": 1, "spo2": 97}, status=401),
        "POST /devices/packets": Rule(ANYONE, {"characteristic": "2a5f", "packets": []}, status=401),
    }
)
