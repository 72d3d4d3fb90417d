"""HTTP to the service, with its errors turned into ours."""

import os
import ssl
import time
from pathlib import Path
from typing import Any

import httpx

from kaibel.client.errors import NotAllowed, Refused, Unreachable
from kaibel.client.service_clock import ServiceClock

URL_VARIABLE, TOKEN_VARIABLE = "KAIBEL_URL", "KAIBEL_TOKEN"
USUAL_URL = "http://127.0.0.1:8000"

_TIMEOUT_S = 120.0
_POLL_S = 0.2
_CLOCK_FRESH_S = 1.0


class Connection:
    def __init__(self, url: str | None, token: str | None, certificate: str | Path | None) -> None:
        self.url, _, linked = (url or os.environ.get(URL_VARIABLE) or USUAL_URL).partition(
            "#token="
        )
        token = (token or linked or os.environ.get(TOKEN_VARIABLE, "")).strip()
        if not (token and token.isascii() and token.isprintable()):
            remedy = f"set {TOKEN_VARIABLE}, or give a sign-in link as the URL"
            raise NotAllowed(f"there is no usable token; {remedy}", "unauthenticated")
        self._clock = ServiceClock()
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers={"Authorization": f"Bearer {token}"},
                timeout=httpx.Timeout(_TIMEOUT_S, connect=5),
                verify=ssl.create_default_context(cafile=certificate),
                trust_env=False,  # a proxy meant for the web must not see the token
            )
        except (httpx.InvalidURL, OSError) as error:
            raise Unreachable(f"cannot use {certificate or self.url}: {error}") from None

    @property
    def address(self) -> str:
        url = self._http.base_url
        return f"{url.scheme}://{url.netloc.decode()}{url.path}".rstrip("/")

    def close(self) -> None:
        self._http.close()

    def request(self, method: str, path: str, body: Any = None, **query: Any) -> httpx.Response:
        """Send a request once. It is never retried.

        The exception is a stop, which is sent at once and is never too late.
        """
        given = {name: value for name, value in query.items() if value is not None}
        issued_s = expiry_s = time.perf_counter()
        headers = {}
        if method != "GET" and path != "stop":
            if issued_s - self._clock.heard_s > _CLOCK_FRESH_S:
                self.request("GET", "me")
            headers, expiry_s = self._clock.headers(issued_s), issued_s + self._clock.limit_s
        try:
            response = self._http.request(
                method, f"/api/{path}", json=body, params=given, headers=headers
            )
        except httpx.HTTPError as error:
            if not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
                _wait_until(expiry_s)
            raise Unreachable(
                f"no answer from {self.url}: {error}; is kaibel running there?"
            ) from None
        except ValueError as error:  # JSON has no NaN
            raise Refused(f"{path}: {error}", "invalid") from None
        self._clock.note_reply(response.headers, issued_s, time.perf_counter())
        if response.is_success:
            return response
        try:
            cause, detail = response.json()["cause"], response.json()["detail"]
        except (ValueError, LookupError, TypeError):
            if response.is_server_error:  # a proxy has given up, and may still deliver
                _wait_until(expiry_s)
            raise Unreachable(
                f"{self.url} answers {response.status_code}, and is not kaibel"
            ) from None
        if response.is_server_error:
            raise Unreachable(detail)
        raise (NotAllowed if response.status_code in (401, 403) else Refused)(detail, cause)

    def idle(self, seconds: float) -> None:
        """Let up to this much of the plant's time pass. A demo's may pass faster than ours."""
        time.sleep(min(seconds, _POLL_S))

    def catch_up(self) -> None:
        """Called before a history query, since the history runs about a second behind the scan."""


def _wait_until(time_s: float) -> None:
    time.sleep(max(time_s - time.perf_counter(), 0.0))
