import pytest

from oxiward_core.errors import Invalid
from tests.support.files import night, one_database, read
from tests.support.ward import ok

VALUES = [(97, 70), (96, 71), (95, 72)]


def month_read(name):
    _, rows = read(night(VALUES, start="2025-01-14T22:00:00", stamp=f"%d. {name} %Y. %H:%M:%S"))
    return int(rows[0][0][5:7])


def test_a_month_that_only_one_language_spells_so_is_read():
    croatian = "sij velj ožu tra svi lipnja srpnja kol ruj".split()  # noqa: SIM905
    assert [month_read(name) for name in [*croatian, "stu", "pro"]] == [*range(1, 10), 11, 12]
    others = {"lipca": 7, "lipiec": 7, "srpna": 8, "srpen": 8, "listopadu": 11, "marr": 11}
    assert {name: month_read(name) for name in others} == others


@pytest.mark.parametrize("name", ["lip", "srp", "lis", "listopada"])
def test_a_month_that_two_languages_mean_differently_is_refused_by_name(name):
    with pytest.raises(Invalid, match=f"'{name}', which is .* in Croatian; replace it"):
        month_read(name.title())


@one_database
def test_such_a_month_in_a_date_of_birth_is_a_fault_of_its_row(ward):
    content = "Name,Date of birth\nSimulated Lis,3 lis 1950\nSimulated Lip,3 lipca 1950\n"
    response = ward.staff.post("/api/v1/patient-lists/preview", files={"file": ("list.csv", content)})
    doubtful, plain = ok(response)["understood"]["rows"]
    assert "October in Croatian" in doubtful["faults"][0]
    assert plain["birth_date"] == "1950-07-03"
