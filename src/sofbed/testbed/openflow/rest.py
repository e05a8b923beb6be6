"""JSON over HTTP, for outside controllers."""

import json
from base64 import b64encode
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import urlsplit

from sofbed.errors import TrialError


class Rest:
    """It uses no proxy and follows no redirect, so a password goes to this one address alone."""

    def __init__(self, name: str, url: str, deadline_s: float, login: str | None = None) -> None:
        self._name, self._url, self._deadline_s = f"{name} at {url}", urlsplit(url), deadline_s
        self._headers = {"Content-Type": "application/json", "Accept": "application/json"}
        if login:
            self._headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"

    def call(self, method: str, path: str, body: Any = None, absent: Collection[int] = ()) -> Any:
        """None for a status in `absent`."""
        kind = HTTPSConnection if self._url.scheme == "https" else HTTPConnection
        try:
            with closing(kind(self._url.netloc, timeout=self._deadline_s)) as connection:
                data = None if body is None else json.dumps(body)
                connection.request(method, self._url.path.rstrip("/") + path, data, self._headers)
                response = connection.getresponse()
                text = response.read().decode(errors="replace")
        except (OSError, HTTPException) as error:
            raise TrialError(f"{self._name} does not answer: {error}") from None
        if response.status in absent:
            return None
        if response.status in (401, 403):
            raise TrialError(f"{self._name} refused the login")
        if response.status >= 300:
            said = " ".join(text.split())[:200]
            raise TrialError(f"{self._name} answered {method} {path} with {response.status} {said}")
        with self.reading():
            return json.loads(text) if method == "GET" else {}

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise TrialError(f"{self._name} gave an answer of another form: {error!r}") from None
