"""Sends the deliveries of webhooks, signed as Standard Webhooks 1.0 specifies, to the hosts that are allowed."""

import logging
import ssl
import threading
from collections.abc import Collection
from datetime import UTC, datetime

import httpx
from standardwebhooks.webhooks import Webhook

from tailcap.core.errors import InputError
from tailcap.logs import log
from tailcap.settings import Settings
from tailcap.store import webhooks
from tailcap.store.database import Database

_TIMEOUT_SECONDS = 15
_PORTS = {"http": 80, "https": 443}


def check_url(text: str, allowed_hosts: Collection[str]) -> httpx.URL:
    """Return a webhook's URL as the sender parses it. Raise InputError unless it is an allowed host's."""
    try:
        url = httpx.URL(text)
    except (httpx.InvalidURL, ValueError):
        url = httpx.URL()
    if url.scheme not in _PORTS or not url.raw_host or url.userinfo or not 0 <= (url.port or 0) < 2**16:
        message = "This must be an http or https URL, without a user or a password."
        raise InputError.of("invalid_parameter", message, parameter="url")
    host = url.copy_with(port=None).netloc.decode()
    if host not in allowed_hosts and f"{host}:{url.port or _PORTS[url.scheme]}" not in allowed_hosts:
        message, remedy = "Webhooks may not call this host.", "An operator can add it to TAILCAP_WEBHOOK_HOSTS."
        raise InputError.of("host_not_allowed", message, parameter="url", value=url.netloc.decode(), remedy=remedy)
    return url


class WebhookSender:
    """Sends due deliveries, on one thread for each webhook, so that a slow receiver delays no other."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings, self._database = settings, database
        self._threads: dict[str, threading.Thread] = {}

    def start_due(self) -> list[threading.Thread]:
        """Start a thread for each webhook that has a delivery due and no thread yet. Return all that are running."""
        self._threads = {id: thread for id, thread in self._threads.items() if thread.is_alive()}
        with self._database.read() as connection:
            due = webhooks.find_due_webhooks(connection)
        for webhook in (each for each in due if each.id not in self._threads):
            self._threads[webhook.id] = threading.Thread(target=self._send_all, args=[webhook], daemon=True)
            self._threads[webhook.id].start()
        return list(self._threads.values())

    def _send_all(self, webhook: webhooks.WebhookRecord) -> None:
        """Send a webhook's due deliveries. After an error here, the one in hand is due again when its lease ends."""
        try:
            # The environment's proxies and passwords are not used, so that only the checked host is called.
            with httpx.Client(timeout=_TIMEOUT_SECONDS, trust_env=False, verify=ssl.create_default_context()) as http:
                while delivery := self._claim(webhook):
                    outcome = self._send(http, webhook, delivery)
                    with self._database.write() as connection:
                        webhooks.record_attempt(connection, delivery, *outcome)
        except Exception as error:
            log("webhook_fault", logging.WARNING, error=error, webhook_id=webhook.id)

    def _claim(self, webhook: webhooks.WebhookRecord) -> webhooks.DeliveryRecord | None:
        with self._database.write() as connection:
            return webhooks.claim_delivery(connection, webhook.id, self._settings.lease_seconds)

    def _send(
        self, http: httpx.Client, webhook: webhooks.WebhookRecord, delivery: webhooks.DeliveryRecord
    ) -> tuple[int | None, str | None]:
        """Return the receiver's HTTP status, or why there is none. The response's body is not read."""
        now = datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "webhook-id": delivery.id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": Webhook(webhook.secret).sign(delivery.id, now, delivery.body),
        }
        try:
            url = check_url(webhook.url, self._settings.webhook_hosts)
            with http.stream("POST", url, content=delivery.body, headers=headers, follow_redirects=False) as response:
                return response.status_code, None
        except (InputError, httpx.HTTPError) as error:
            return None, str(error) if isinstance(error, InputError) else type(error).__name__
