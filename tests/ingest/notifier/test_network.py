"""The limits on where a notification may go and what a receiver can cost, for both kinds of sender."""

import itertools
import logging
import socket
import time

import pytest
import trustme

from oxiward_core.notify.addresses import Policy
from oxiward_ingest.notifier import loop, responses
from oxiward_ingest.notifier.socket_guard import SocketGuard
from tests.support.receivers import MailServer

either_sender = pytest.mark.parametrize("scheme", ["http", "ntfy"])


def send(wire, url):
    wire.endpoint(url)
    wire.open()
    wire.deliver()
    return wire.error()


@pytest.mark.parametrize("scheme", ["http", "ntfy", "mailto"])
def test_a_name_that_leads_to_an_unlisted_address_is_never_connected_to(wire, pager, scheme):
    wire.notifier.policy = Policy()
    rest = "?from=a@ward.test&to=b@ward.test" if scheme == "mailto" else "/topic"
    error = send(wire, f"{scheme}://pager.test:{pager.port}{rest}")
    assert error == "127.0.0.1 is not a public address, and OXIWARD_WEBHOOK_ALLOW does not list it."
    assert pager.connections == 0


def test_a_listed_name_opens_the_way_for_that_name_alone():
    with MailServer() as server, SocketGuard(Policy("pager.test"), 30) as fence:
        with socket.socket() as refused, pytest.raises(PermissionError):
            refused.connect(("127.0.0.1", server.port))
        fence.looking_up("pager.test")
        with socket.socket() as allowed:
            allowed.connect(("127.0.0.1", server.port))
            assert allowed.recv(3) == b"220"
        with pytest.raises(PermissionError):
            socket.create_connection(("127.0.0.1", server.port))


@either_sender
def test_a_redirect_is_a_failure_and_is_not_followed(wire, listen, scheme):
    elsewhere = listen()
    pager = listen(lambda _: (307, {"Location": elsewhere.url}))
    assert "Redirects are not followed" in send(wire, f"{scheme}://127.0.0.1:{pager.port}/topic")
    assert elsewhere.connections == 0


@either_sender
def test_a_proxy_in_the_environment_is_not_used(wire, listen, monkeypatch, scheme):
    pager, proxy = listen(), listen()
    for name in ("http_proxy", "all_proxy"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.port}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert send(wire, f"{scheme}://127.0.0.1:{pager.port}/topic") is None
    assert (len(pager.requests), proxy.connections) == (1, 0)


@either_sender
def test_an_answer_that_drips_is_cut_off_at_the_deadline(wire, listen, monkeypatch, scheme):
    def drip(_):
        yield b"HTTP/1.1 "
        for _ in range(1000):
            time.sleep(0.05)
            yield b" "

    monkeypatch.setattr(loop, "DEADLINES_S", {"webhook": 0.3, "apprise": 0.3})
    assert send(wire, f"{scheme}://127.0.0.1:{listen(drip).port}/topic") == "No answer within 0.3 s."


@either_sender
def test_a_huge_answer_is_not_read_to_its_end(wire, listen, scheme):
    megabytes = itertools.count()

    def flood(_):
        yield b"HTTP/1.1 200 OK\r\n\r\n"
        while next(megabytes) < 100:
            yield bytes(2**20)

    assert send(wire, f"{scheme}://127.0.0.1:{listen(flood).port}/topic") is None
    assert next(megabytes) < 50


@pytest.mark.parametrize("scheme", ["https", "ntfys"])
def test_a_certificate_must_be_from_a_trusted_authority_and_for_the_right_name(
    wire, listen, authority, scheme
):
    certificates = [authority.issue_cert(name) for name in ("pager.test", "other.test")]
    pagers = [listen(certificate=each) for each in [*certificates, trustme.CA().issue_cert("pager.test")]]
    for pager in pagers:
        wire.endpoint(f"{scheme}://pager.test:{pager.port}/topic")
    wire.open()
    wire.deliver()
    assert [len(pager.requests) for pager in pagers] == [1, 0, 0]
    assert sum("certificate is not trusted" in str(each.attempts[0].error) for each in wire.log()) == 2


@either_sender
def test_a_failure_names_its_cause_and_no_log_holds_the_urls_secret(wire, listen, caplog, scheme):
    caplog.set_level(logging.DEBUG)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        hosts = [f"127.0.0.1:{port}" for port in (closed.getsockname()[1], listen(lambda _: 403).port)]
        errors = [send(wire, f"{scheme}://me:hush@{host}/hush") for host in [*hosts, "nowhere.test"]]
    assert {each.attempts[0].error for each in wire.log()} == {
        "Connection refused.",
        "It answered 403 Forbidden.",
        "The host's name could not be looked up.",
    }
    assert all(error in caplog.text for error in errors)
    assert "hush" not in caplog.text


def test_an_answer_that_is_not_http_is_a_failure(wire, listen):
    assert "No proper answer came" in send(wire, listen(lambda _: [b"hello\r\n\r\n"]).url)


def test_credentials_in_a_webhooks_url_are_sent_as_basic_authentication(wire, pager):
    send(wire, f"http://me:p%40ss@127.0.0.1:{pager.port}/hook?a=1")
    (request,) = pager.requests
    assert (request.path, request.headers["authorization"]) == ("/hook?a=1", "Basic bWU6cEBzcw==")


def test_retry_after_may_be_a_date():
    assert responses.retry_after("Thu, 01 Jan 1970 00:01:00 GMT", now=15_000) == 45_000
