"""Notifies a person who is away, by posting alarms to a URL."""

import os
import threading
from collections import deque
from typing import Self

import httpx

from kaibel.control.alarms import URGENCY, AlarmState
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig

_TIMEOUT_S = 5.0
_RETRY_S = (1.0, 5.0, 15.0, 60.0)
_MAX_WAITING = 100


class Webhook:
    """Posts in the background and retries until it succeeds. Without a URL it does nothing."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._url = _url_of(rig)
        self._waiting: deque[AlarmState] = deque(maxlen=_MAX_WAITING)
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="webhook", daemon=True)
        self.trouble = ""

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_details: object) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(2 * _TIMEOUT_S)

    def notify(self, alarm: AlarmState) -> None:
        if self._url and URGENCY[alarm.priority] >= URGENCY[self._rig.notify.min_priority]:
            self._waiting.append(alarm)
            self._wake.set()

    def _work(self) -> None:
        while True:
            self._wake.wait()
            self._wake.clear()
            while self._waiting:
                if not self._deliver(self._waiting.popleft()):
                    return
            if self._closing.is_set():
                return

    def _deliver(self, alarm: AlarmState) -> bool:
        """False if the supervisor stopped first."""
        attempt = 0
        while failure := self._post(alarm):
            self.trouble = f"Alarms are not reaching the webhook ({failure})"
            if self._closing.wait(_RETRY_S[min(attempt, len(_RETRY_S) - 1)]):
                return False
            attempt += 1
        self.trouble = ""
        return True

    def _post(self, alarm: AlarmState) -> str:
        """What went wrong, if anything. The URL is a secret, so it is never named."""
        body = {
            "text": f"{self._rig.name}: {alarm.priority} alarm: {alarm.message}",
            "rig": self._rig.name,
            "alarm": alarm.name,
            "priority": alarm.priority,
            "message": alarm.message,
            "time": alarm.since.isoformat(),
        }
        try:
            response = httpx.post(self._url, json=body, timeout=_TIMEOUT_S)
        except (httpx.HTTPError, OSError) as error:
            return type(error).__name__
        return "" if response.is_success else f"status {response.status_code}"


def _url_of(rig: Rig) -> str:
    if (variable := rig.notify.webhook_env) is None:
        return ""
    url = os.environ.get(variable, "").strip()
    try:
        parsed = httpx.URL(url)
        if parsed.scheme in ("http", "https") and parsed.host:
            return url
    except httpx.InvalidURL:
        pass
    raise InputError(
        f"{rig.name}: notify.webhook_env: the variable {variable} must hold an http or https URL"
    )
