"""Which column of a list of patients holds what, going by its heading."""

import re

from oxiward_core.files.cells import words

_PHONE = r"(tele|mobile|cell|contact|home)?(phone|mobile|tel)(number|no)?|telefono?"
_CONTACTS = {
    "next_of_kin": r"nextofkins?|nok|emergencycontacts?|angehorige[rn]?",
    "carer": r"carers?|caregivers?",
    "gp": r"(registered)?gps?|generalpractitioner|familydoctor|pcp|hausarzt|medecintraitant",
}
_HEADINGS = {
    "name": r"(patients?|full)?name|patient|nombre(completo)?|nomcomplet|nome|naam|姓名|氏名|фио",
    "given_name": r"(first|given|fore)names?|vorname|prenom|voornaam",
    "family_name": r"(last|family|sur)name|nachname|familienname|nom|apellidos?|cognome|achternaam",
    "record_number": r"mrn|(medical)?record(number|no|id)?|(nhs|hospital|patient|chart)(number|no|id)|id",
    "birth_date": r"dob|born|birth(date|day)|dateofbirth|geburtsdatum|datedenaissance|fechadenacimiento",
    "phone": rf"(patients?)?({_PHONE})",
    "timezone": r"(time)?zone|tz",
    "ward": r"ward(name|id)?|station",
    "profile": r"(alert)?profile",
    "on_oxygen": r"(on|home)?(oxygen|o2)",
    "hypercapnic": r"hypercapni[ca]|(spo2)?scale2",
    "spot_check_times": r"spotchecks?(times)?",
    "notes": r"notes?|comments?|remarks?",
    "address": r"(patients?|home|street|postal)?address(line)?1?|street|adresse|anschrift|strasse|direccion",
    "address+1": r"(house|street)(number|no)|hausnummer",
    "address+2": r"address(line)?2",
    "address+3": r"address(line)?3",
    "address+4": r"address(line)?4",
    "address+5": r"town|city|towncity|citytown|ort|ville|ciudad",
    "address+6": r"county|state|province",
    "address+7": r"post(al)?code|zip(code)?|eircode|plz|codepostal",
    "way_in": r"wayin|howtogetin|keysafe(code)?|(door|entry)code|access(notes|details)",
    **{key: rf"({who})(name)?|nameof({who})" for key, who in _CONTACTS.items()},
    **{
        f"{key}_phone": rf"({who})({_PHONE}|(contact)?(number|no))|({_PHONE})(of)?({who})"
        for key, who in _CONTACTS.items()
    },
    "next_of_kin+1": rf"({_CONTACTS['next_of_kin']})?relation(ship)?(topatient)?",
    "gp+1": r"(gp)?practice(name)?|gpsurgery|gpandpractice",
    "language": r"(preferred|first|main|spoken)?language(spoken)?|sprache|langue|idioma",
    "conditions": r"(medical|longterm)?conditions?|comorbidit(y|ies)|diagnos[ie]s|(past)?medicalhistory|pmh",
    "allergies": r"(known|drug)?allerg(y|ies|ien|ias)",
    "oxygen_details": r"(oxygen|o2)(details?|flow(rate)?|rate|prescription)",
    "illness_began_on": r"(date(of)?)?(symptoms?|illness)?(onset(ofsymptoms)?)(date)?"
    r"|(date)?(illness|symptoms?)(began|start(ed)?)(on|date)?",
    "day_of_illness": r"dayof(illness|symptoms)|illnessday",
    "escalation_plan": r"(agreed|treatment)?escalation(plan|status)?|(agreed)?planforescalation"
    r"|agreedplan|tep|ceilingof(care|treatment)",
}


def places(cells: list[str]) -> dict[str, int]:
    """By field. A key such as `address+2` is a further part of `address`."""
    found: dict[str, int] = {}
    for place, cell in enumerate(cells[:256]):
        # "Phone (next of kin)" is not the patient's phone, but "Phone (mobile)" is.
        key = _key(cell[:80]) or _key(re.sub(r"\(.*", "", cell[:80]))
        # "ID" and "Patient" give way to a column that says more.
        if key and (key not in found or cells[found[key]].lower() in ("id", "patient")):
            found[key] = place
    if "next_of_kin" not in found:
        found.pop("next_of_kin+1", None)
    return found


def _key(heading: str) -> str | None:
    spelled = "".join(words(heading))
    turned = "".join(words(re.sub(r"(.*)\((.*)", r"\2 \1", heading)))
    forms = _HEADINGS.items() if spelled else ()
    about_another = (key for key, form in forms if key in _CONTACTS and re.fullmatch(form, turned))
    return next((key for key, form in forms if re.fullmatch(form, spelled)), None) or next(
        about_another, None
    )
