"""A real SMTP server on loopback: aiosmtpd."""

import asyncio
import email
import email.policy
import ssl
import threading

from aiosmtpd.smtp import SMTP, AuthResult

USER, PASSWORD = "simulated", "p@ss/word?&; 1"


class Inbox:
    """With a certificate it insists on TLS and on PASSWORD. `form` is what an admin would type."""

    def __init__(self, security="none", certificate=None):
        self.messages, self.recipients, self.refusing = [], [], False
        self.loop, tls = asyncio.new_event_loop(), None
        if certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            certificate.configure_cert(tls)
        options = {"hostname": "inbox.test", "loop": self.loop, "authenticator": self._sign_in}
        if security == "starttls":
            options |= {"tls_context": tls, "require_starttls": True}
        listening = self.loop.create_server(
            lambda: SMTP(self, auth_require_tls=security != "tls", **options),
            "127.0.0.1",
            0,
            ssl=tls if security == "tls" else None,
        )
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()
        self.server = asyncio.run_coroutine_threadsafe(listening, self.loop).result()
        self.is_guarded = bool(certificate)
        port = self.server.sockets[0].getsockname()[1]
        self.form = {"host": "127.0.0.1", "port": port, "security": security, "sender": "oxiward@ward.test"}
        self.form |= {"username": USER, "password": PASSWORD} if certificate else {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        async def close():
            self.server.close()
            sessions = asyncio.all_tasks() - {asyncio.current_task()}
            for each in sessions:
                each.cancel()
            await asyncio.gather(*sessions, return_exceptions=True)

        asyncio.run_coroutine_threadsafe(close(), self.loop).result()
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()

    def _sign_in(self, _server, _session, _envelope, _mechanism, given):
        return AuthResult(
            success=(given.login, given.password) == (USER.encode(), PASSWORD.encode()), handled=False
        )

    async def handle_DATA(self, _server, session, envelope):  # noqa: N802
        if self.refusing or (self.is_guarded and not session.authenticated):
            return "451 Not now"
        self.recipients += envelope.rcpt_tos
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"
