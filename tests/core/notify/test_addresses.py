"""Pure checks: nothing here is looked up or connected to."""

import pytest

from oxiward_core.errors import Invalid
from oxiward_core.notify.addresses import Policy, literal
from oxiward_core.notify.destinations import vet

NOT_PUBLIC = """
    127.0.0.1 127.1 2130706433 0x7f000001 0177.0.0.1 0.0.0.0 0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.1.1
    100.64.0.1 192.0.0.8 198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255 ::1 :: fe80::1%eth0 fc00::1 fec0::1
    ff0e::1 ::ffff:127.0.0.1 ::10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1 2002:a00:1:: 2001::1 2001:db8::1
    localhost LOCALHOST. pager.localhost
"""


@pytest.mark.parametrize("host", NOT_PUBLIC.split())
def test_an_address_that_is_not_public_is_refused_however_it_is_spelt(host):
    assert Policy().plainly_refuses(host)


@pytest.mark.parametrize("host", ["11.0.0.1", "2a00::1", "::ffff:11.0.0.1", "64:ff9b::11.0.0.1"])
def test_a_public_address_is_permitted(host):
    assert Policy().permits(literal(host))


def test_the_list_permits_its_hosts_and_ranges_and_no_more():
    policy = Policy(" 10.1.0.0/16, Pager.Test. ,[::1],, 10.9.9.9:80")
    assert policy.permits(literal("10.1.255.1"))
    assert policy.permits(literal("10.2.0.1"), "pager.test")
    assert not policy.plainly_refuses("localhost")
    assert not policy.permits(literal("10.2.0.1"), "other.pager.test")
    assert policy.plainly_refuses("10.9.9.9")
    assert "'10.9.9.9:80' is neither a host nor a CIDR range" in policy.refusal("10.9.9.9")


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://pager.test@127.0.0.1/", "not a public address"),
        ("http://[::1]:8080/", "not a public address"),
        ("ntfy://127.0.0.1/topic", "not a public address"),
        ("mailtos://me:pw@ward.test?smtp=localhost", "not a public address"),
        ("workflows://localhost/flow/signature", "not a public address"),
        ("http://", "needs a host"),
        ("http://a..b/", "needs a host"),
        ("http://pager.test:70000/", "port"),
        ("http://[::1/", "cannot be read"),
        ("http://pager.test/a\r\nb", "control characters"),
        ("pager.test/hook", "must start with"),
        *[(f"{each}://x", "must start with") for each in ("file", "syslog", "dbus", "json", "windows")],
        ("slack://", "not a whole URL"),
        (f"twilio://AC{'0' * 32}:{'0' * 32}@15555550100/nobody", "not a whole URL"),
        ("slack://T0/B0/x?template=card.json", "only these options"),
        ("ntfy://topic?to=a;%61ttach=x", "only these options"),
        ("ntfy://topic?optional=yes", "only these options"),
        ("ntfys://pager.test/topic?verify=no", "only these options"),
    ],
)
def test_a_url_that_cannot_serve_is_refused_with_its_cause(url, cause):
    with pytest.raises(Invalid, match=cause):
        vet(url, Policy())


@pytest.mark.parametrize(
    ("url", "service", "shown"),
    [
        ("https://me:hush@pager.test:8443/hush?key=hush", "Webhook", "https://pager.test:8443/…"),
        ("https://hooks.slack.com/services/T0/B0/hush", "Slack", "slack://…"),
        ("slack://T0/B0/hush/#ward", "Slack", "slack://…"),
        (
            "https://a.logic.azure.com:443/workflows/hush/triggers/manual/paths/invoke"
            "?api-version=2016-06-01&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig=hush",
            "Teams",
            "workflows://a.logic.azure.com/…",
        ),
        (
            "https://a.b.environment.api.powerplatform.com:443/powerautomate/automations/direct/workflows/hush"
            "/triggers/manual/paths/invoke?api-version=1&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig=hush",
            "Teams",
            "workflows://a.b.environment.api.powerplatform.com/…",
        ),
        ("ntfys://hush?priority=max", "ntfy", "ntfys://…"),
        ("ntfys://tk_hush@ntfy.ward.test/hush", "ntfy", "ntfys://ntfy.ward.test/…"),
        (
            "mailtos://me:hush@ward.test?smtp=mx.ward.test&to=a@ward.test",
            "E-mail",
            "mailtos://mx.ward.test/…",
        ),
        ("vonage://hush:hush@15555550100/15555550101", "SMS (Vonage)", "vonage://…"),
    ],
)
def test_a_service_is_told_from_its_url_and_shown_without_secrets(url, service, shown):
    destination = vet(url, Policy())
    assert (destination.service, destination.masked_url) == (service, shown)
