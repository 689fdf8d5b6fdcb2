"""The scripts at home read a check as the server would, and give the same advice."""

import itertools

from oxiward_core import times
from oxiward_core.database.unit_of_work import Caller, UnitOfWork
from oxiward_core.observations import records
from oxiward_core.overview import ward_list
from oxiward_web import home_advice, home_advice_table
from tests.support.home_phone import (
    NAME,
)


def cases(limits):
    """Each as a list of checks: both sides of every limit and band, and what outranks or replaces what."""
    edges = {
        limits[name] + step for name in ("spo2_at_once", "spo2_urgent", "spo2_warning") for step in (-0.1, 0)
    }
    low, high, fine = limits["pulse_low"], limits["pulse_high"], limits["spo2_warning"]
    singles = [
        *({"spo2": spo2} for spo2 in (40, *edges, 100)),
        *({"spo2": 98, "pulse": pulse} for pulse in (20, low - 0.1, low, high, high + 0.1, 300)),
        *({"spo2": 98, "temperature": degrees} for degrees in (35, 35.04, 35.06, 39.04, 39.06, 40.5)),
        *({"spo2": 98, "symptoms": [symptom]} for symptom in records.SYMPTOMS),
        *(
            {"spo2": spo2, "pulse": pulse, "temperature": degrees}
            for spo2, pulse, degrees in itertools.product(
                (fine - 1, 98), (90.9, 111), (36, 38.04, 38.1, 39.1)
            )
        ),
        *({"spo2": spo2, "pulse": 140, "symptoms": ["more_breathless"]} for spo2 in edges),
        *({"spo2": spo2, "symptoms": ["chest_pain"]} for spo2 in edges),
    ]
    pairs = [
        ({"spo2": 60}, {"spo2": 98}),
        ({"spo2": 98}, {"spo2": 60}),
        ({"spo2": 60}, {"pulse": 70}),
        ({"spo2": 98, "pulse": 140}, {"pulse": 70}),
        ({"symptoms": ["chest_pain"]}, {"spo2": 98}),
    ]
    return [[each] for each in singles] + [list(pair) for pair in pairs]


def servers_advice(site, patient_id, role, checks):
    """By the real rules and the alerts that they open. Nothing of it is kept."""
    with site.database.write() as conn, conn.begin_nested() as undone:
        for later, check in enumerate(checks):
            work = UnitOfWork(
                conn, Caller("link", NAME, role, patient_id=patient_id), times.system_clock() + later
            )
            last = records.record(work, patient_id, records.NewObservation(**check))
        patient = ward_list.get(work, patient_id)
        advice = home_advice.advise(
            home_advice.Adviser(patient, "999", role == "carer"), patient, last, True, work.now
        )
        undone.rollback()
    return [advice.level, advice.headline, *advice.steps]


def test_the_page_and_the_server_give_the_same_advice_over_the_whole_table(site, callers):
    ask = """async (cases) => {
      const { adviceFor } = await import("/static/js/home-advice.js");
      return cases.map(adviceFor).map(({ name, level, html }) => {
        const card = Object.assign(document.createElement("div"), { innerHTML: html });
        return [name, [level, ...[...card.querySelectorAll("h1, p, li")].map((each) => each.textContent)]];
      });
    }"""
    own = {"spo2_warning": 90.5, "spo2_urgent": 86, "spo2_at_once": 86, "pulse_high": 115, "pulse_low": 55}
    met = set()
    for role, details in (
        ("patient", {"profile": "standard"}),
        ("patient", {"profile": "nhs_home"}),
        ("carer", {"profile": "chronic_lung", "on_oxygen": True, "hypercapnic": True}),
        ("carer", {"own_limits": own}),
    ):
        patient = site.post("/api/v1/patients", name=NAME, monitoring="spot_checks", **details)
        phone = callers.at_home(patient["id"], role, service_workers="block")
        phone.goto("/home/offline")
        asked = cases(patient["limits"])
        for checks, (row, said) in zip(asked, phone.evaluate(ask, asked), strict=True):
            assert said == servers_advice(site, patient["id"], role, checks), (details, checks)
            met.add(row)
        callers.dismiss(phone.context)
    assert met == {row.name for row in home_advice_table.TABLE}


def test_numbers_are_read_in_any_scripts_digits(site, callers):
    phone = callers.at_home(site.enrol(), service_workers="block")
    phone.goto("/home/check")
    zeros = [code for code in range(0x20000) if chr(code).isdecimal() and int(chr(code)) == 0]
    typed = {"".join(chr(zero + digit) for digit in (9, 0, 7)): 907 for zero in zeros}
    typed |= {
        "\u0663\u0667\u066b\u0665": 37.5,
        "\u200f\u0669\u0662\u066a": 92,
        "37,5": 37.5,
        "九二": 92,
        "9 2": None,
    }
    read = """async (typed) => {
      const { numberIn } = await import("/static/js/forms.js");
      return typed.map((value) => { try { return numberIn({ value }); } catch { return null; } });
    }"""
    assert phone.evaluate(read, list(typed)) == list(typed.values())
