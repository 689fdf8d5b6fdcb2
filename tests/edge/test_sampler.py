from unittest.mock import Mock

from oxiward_edge.sampler import Sampler


def test_a_board_that_was_held_up_does_not_blame_its_sensor_but_a_silent_sensor_is_noticed():
    clock, sensor = Mock(), Mock(rate=100, full_scale=2**18, swapped=False)
    clock.uptime.return_value, reasons = 0, []
    sampler = Sampler(sensor, clock, lambda _at, _reading, reason: reasons.append(reason))

    def poll(after_ms, times=1):
        for _ in range(times):
            clock.uptime.return_value += after_ms
            sampler.poll()

    poll(50, times=2)
    poll(3000)  # a handshake, after which the probe has yet to finish a cycle
    sensor.read.side_effect = lambda sink: sink.gap(300)
    poll(50)
    assert (sampler.lost, sensor.start.call_count, "no_sensor" in reasons) == (300, 1, False)

    sensor.read.side_effect = None
    poll(50, times=41)
    assert reasons[-1] == "no_sensor"
