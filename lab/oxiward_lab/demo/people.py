"""Made-up records. Every phone number is from a range that Ofcom keeps for drama, and rings nobody."""

from datetime import date, timedelta
from typing import Any

from oxiward_core.base.time_units import to_datetime
from oxiward_core.care.patients import NewPatient

WARD_PHONE = "020 7946 0100"
EMERGENCY_NUMBER = "020 7946 0999"
_CONDITIONS = (
    "Pneumonia",
    "COVID-19; asthma",
    "Influenza; high blood pressure",
    "Pneumonia; type 2 diabetes",
)
_ALLERGIES = ("None known", "None known", "Penicillin (rash)")


def record(number: int, admitted_at: int, **own: Any) -> NewPatient:
    usual = {
        "name": f"Simulated patient {number:02}",
        "record_number": f"SIM-{number:04}",
        "birth_date": date(1938 + number * 7 % 40, 1 + number * 5 % 12, 1 + number * 11 % 28),
        "phone": f"07700 900{number:03}",
        "address": f"{number} Simulated Street, Simulated Town",
        "next_of_kin": f"Simulated relative {number:02} (daughter)",
        "next_of_kin_phone": f"07700 900{number + 100}",
        "gp": "Simulated surgery",
        "gp_phone": "020 7946 0200",
        "conditions": _CONDITIONS[number % len(_CONDITIONS)],
        "allergies": _ALLERGIES[number % len(_ALLERGIES)],
        "escalation_plan": "For hospital and full treatment if needed.",
        "illness_began_on": to_datetime(admitted_at).date() - timedelta(2 + number % 4),
        "simulated": True,
    }
    if number % 3 == 0:
        usual |= {"carer": f"Simulated carer {number:02}", "carer_phone": f"07700 900{number + 200}"}
    return NewPatient.model_validate(usual | own)
