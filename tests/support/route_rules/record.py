from sqlalchemy import select

from oxiward_core.care import past_stays, patients
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.tables import stays
from tests.support.route_rules.rule import STAFF, STAFF_OR_PATIENT, Rule, v1

RULES = v1(
    {
        "GET /patients/{patient_id}/stays": Rule(STAFF),
        "PATCH /patients/{patient_id}/stays/{stay_id}": Rule(STAFF, {"outcome": "recovered"}),
        "POST /patients/find-duplicates": Rule(STAFF, {"name": "Simulated Quillfeather"}),
        "GET /reports/weekly": Rule(STAFF),
        "GET /reports/weekly.csv": Rule(STAFF),
    }
) | {
    route.replace("KIND", kind): Rule(STAFF_OR_PATIENT)
    for kind in ("AllergyIntolerance", "CarePlan", "Condition", "Procedure")
    for route in ("GET /fhir/KIND", "POST /fhir/KIND/_search", "GET /fhir/KIND/{entry_id}")
}


def furnish(installation):
    installation.ward.change(allergies="Latex", conditions="COPD", escalation_plan="Admit", on_oxygen=True)
    installation.ids["entry_id"] = f"{installation.ward.id}-1"
    # An earlier stay, without the discharge that would end what other routes need.
    with installation.database.write() as conn:
        work = UnitOfWork(conn, SYSTEM, installation.api.clock() - 1)
        past_stays.add(work, patients.get(work, installation.ward.id), past_stays.Conclusion(), "", [])
        installation.ids["stay_id"] = conn.scalar(select(stays.past_stays.c.id))
