"""A `sasl_oauth_token_hook` for a service account on Google's Managed Service for Apache Kafka.

The service refuses a bare access token, and wants it as the third part of an envelope. This has
not been run against the service itself.
"""

import base64
import functools
import json
import time
from datetime import UTC
from typing import Any


@functools.cache
def _login() -> tuple[Any, Any]:
    import google.auth
    from google.auth.transport.requests import Request

    return google.auth.default(["https://www.googleapis.com/auth/cloud-platform"])[0], Request()


def fetch() -> str:
    credentials, transport = _login()
    if not credentials.valid:
        credentials.refresh(transport)
    claims = {"iss": "Google", "scope": "kafka", "sub": credentials.service_account_email}
    claims |= {"iat": time.time(), "exp": credentials.expiry.replace(tzinfo=UTC).timestamp()}
    header = {"typ": "JWT", "alg": "GOOG_OAUTH2_TOKEN"}
    parts = (json.dumps(header), json.dumps(claims), credentials.token)
    return ".".join(base64.urlsafe_b64encode(part.encode()).decode().rstrip("=") for part in parts)
