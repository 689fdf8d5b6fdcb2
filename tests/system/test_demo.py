import re
import ssl

import httpx

from tests.support.cluster import certify
from tests.support.server import Server, eventually


def test_the_demo_signs_in_by_its_link_and_a_live_fall_raises_an_alert(tmp_path):
    ca, cert, key = certify(tmp_path)
    trust = ssl.create_default_context(cafile=ca)
    flags, real_backups = ("--tls-cert", cert, "--tls-key", key), tmp_path / "a real ward's backups"
    with Server(tmp_path, *flags, command="demo", ca=ca, backup_dir=real_backups) as demo:
        link = eventually(lambda: re.search(r"ward list: (\S+)", demo.log))[1]
        with httpx.Client(base_url=demo.url, follow_redirects=True, verify=trust, trust_env=False) as browser:
            assert browser.get(link).url.path == "/"

            def ward():
                return {each["name"][-2:]: each for each in browser.get("/api/v1/patients").json()["items"]}

            eventually(lambda: ward()["02"]["alerts"], 90)
            eventually(lambda: ward()["12"]["device"]["reader"] == "phone")
            # A spike makes 05 "low" until the next value has put it behind.
            patients = eventually(lambda: (now := ward())["05"]["status"] == "ok" and now)
            waves = browser.get(f"/api/v1/alerts/{patients['02']['alerts'][0]['id']}/waves").json()["items"]
            spiky = browser.get(f"/api/v1/patients/{patients['05']['id']}/readings").json()["items"]
        assert len(patients) == 15
        assert all(patient["simulated"] for patient in patients.values())
        worrying = {
            number: patient["alerts"][0]["kind"]
            for number, patient in patients.items()
            # A spot check may fall due at any moment of the test.
            if patient["status"] not in (("ok",) if patient["device"] else ("ok", "stale"))
        }
        assert worrying == {"02": "spo2_low", "06": "no_data", "11": "symptom"}
        assert patients["04"]["latest"]["spo2"] < 94
        assert waves
        assert not real_backups.exists()
        assert "outlier" in {reading["spo2_status"] for reading in spiky}
