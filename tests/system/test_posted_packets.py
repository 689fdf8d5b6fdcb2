"""What was answered 2xx over HTTPS outlives every process."""

from tests.support import oximeters
from tests.support.server import Server, eventually, now_ms
from tests.support.uplink import Poster

CREATIVE = oximeters.PROTOCOLS["creative"].characteristic


def test_packets_that_were_answered_survive_kill_9_of_everything(tmp_path):
    with Server(tmp_path) as server:
        worn, checked = server.pair(), server.pair(server.enrol(monitoring="spot_checks"))
        phone, other = (Poster(server.client, each.mqtt, CREATIVE) for each in (worn, checked))
        values, began = [96, 97] * 30 + [80] * 3, now_ms() - 64_000
        *whole, (last_at, last) = [
            (began + 1000 * second, oximeters.creative(spo2, 72)) for second, spo2 in enumerate(values)
        ]
        other.packets([(now_ms(), oximeters.creative(86, 72))])
        phone.frame(t=began - 1000, spo2=95)
        request = [*whole, (last_at, last[:6])]
        phone.packets(request)
        server.kill()

        server.start()
        assert [each["raw_spo2"] for each in server.readings(worn.patient_id)] == [95, *values[:-1]]
        assert phone.packets(request)["readings"] == 0
        assert phone.packets([(last_at + 30, last[6:])])["readings"] == 1
        assert [(each["kind"], each["severity"]) for each in server.alerts(worn.patient_id)] == [
            ("spo2_low", "urgent")
        ]
        (unsettled,) = eventually(lambda: server.alerts(checked.patient_id))
        assert (unsettled["kind"], unsettled["value"]) == ("spo2_low", 86)
