"""What a reader must know of each oximeter. It is plain data, which the server also hands to browsers.

A reader lists what advertises one of `name_prefixes` or `manufacturer_ids`, or its `service` where that is
`advertised`. Once connected it takes the first entry whose service is there, subscribes to each of `notify`
that exists, writes `start` to `write`, and then writes `poll` every `poll_ms`.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterable

_SIG = "-0000-1000-8000-00805f9b34fb"
SPOT_CHECK = "00002a5e" + _SIG


def full_uuid(text: str) -> str:
    """Takes the short forms too, such as 2A5F and 0x2a5f."""
    digits = text.strip().lower().replace("-", "")
    digits = digits[2:] if digits.startswith("0x") else digits
    if len(digits) <= 8:
        return "0" * (8 - len(digits)) + digits + _SIG
    return "-".join((digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:]))


def _oximeter(key: str, name: str, service: str, notify: "list[str]", **more: object) -> "dict[str, Any]":
    entry = {
        "id": key,
        "name": name,
        "name_prefixes": [],
        "manufacturer_ids": [],
        "advertised": False,
        "service": service,
        "notify": notify,
        "write": None,
        "start": [],
        "poll": None,
        "poll_ms": 1000,
    }
    return dict(entry, **more)


# The standard service is last: an oximeter that has its maker's too may offer only spot checks through it.
OXIMETERS = (
    _oximeter(
        "nonin",
        "Nonin 3230",
        "46a970e0-0d5f-11e2-8b5e-0002a5d5c51b",
        ["0aad7ea0-0d60-11e2-8e3c-0002a5d5c51b"],
        name_prefixes=["Nonin"],
        advertised=True,
    ),
    _oximeter(
        "viatom",
        "Viatom O2Ring or Checkme O2",
        "14839ac4-7d7e-415c-9a42-167340cf2339",
        ["0734594a-a8e7-4b1a-a6b1-cd5243059a57"],
        name_prefixes=["O2Ring", "Checkme O2", "O2M", "SleepU", "Oxylink", "KidsO2"],
        manufacturer_ids=[0xF34E],
        write="8b00ace7-eb0b-49b0-bbe9-9aee0a26e1a3",
        poll="aa17e8000000001b",
    ),
    _oximeter(
        "berrymed",
        "BerryMed",
        "49535343-fe7d-4ae5-8fa9-9fafd205e455",
        ["49535343-1e4d-4bd9-ba61-23c647249616"],
        name_prefixes=["BerryMed"],
    ),
    _oximeter(
        "jumper",
        "Jumper JPD-500F",
        "cdeacb80-5235-4c07-8846-93a37ee6b86d",
        ["cdeacb81-5235-4c07-8846-93a37ee6b86d"],
        name_prefixes=["My Oximeter"],
        advertised=True,
    ),
    _oximeter(
        "creative",
        "Creative or Wellue PC-60FW",
        "6e400001-b5a3-f393-e0a9-e50e24dcca9e",
        ["6e400003-b5a3-f393-e0a9-e50e24dcca9e"],
        name_prefixes=["PC-60", "KS-60", "OxySmart"],
        advertised=True,
    ),
    _oximeter(
        "creative_pod",
        "Creative POD",
        full_uuid("ffb0"),
        [full_uuid("ffb2")],
        name_prefixes=["POD"],
        write=full_uuid("ffb2"),
        start=["aa550f038401e0"],
    ),
    _oximeter(
        "contec",
        "Contec CMS50D-BT",
        full_uuid("ff12"),
        [full_uuid("ff02")],
        name_prefixes=["SpO208"],
        write=full_uuid("ff01"),
        start=["9b011c"],
        poll="9a1a",
    ),
    _oximeter(
        "standard",
        "Standard Bluetooth oximeter",
        full_uuid("1822"),
        [full_uuid("2a5f"), SPOT_CHECK],
        advertised=True,
    ),
)


def by_characteristic(characteristic: str) -> "dict[str, Any] | None":
    uuid = full_uuid(characteristic)
    for entry in OXIMETERS:
        if uuid in entry["notify"]:
            return entry
    return None


def by_advertisement(
    name: str, services: "Iterable[str]", manufacturers: "Iterable[int]"
) -> "dict[str, Any] | None":
    """What it probably is. Only its services, once connected, tell for certain."""
    services, manufacturers = [full_uuid(each) for each in services], list(manufacturers)
    for entry in OXIMETERS:
        if (
            any(name.startswith(prefix) for prefix in entry["name_prefixes"])
            or any(each in manufacturers for each in entry["manufacturer_ids"])
            or (entry["advertised"] and entry["service"] in services)
        ):
            return entry
    return None
