"""Redis addresses, which hold passwords: no message here repeats any part of one."""

import re
from urllib.parse import parse_qsl, unquote, urlsplit

_SCHEMES = ("redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel")
_OPTION_WITH_AT = re.compile(r"(^|&)((sentinel_)?(username|password)|ssl_\w+|client_name)=[^&]*")
MALFORMED = (
    "the address is malformed. It looks like redis://USER:PASSWORD@HOST:PORT/DB?OPTION=VALUE; "
    "percent-encode the password (%2F for /, %40 for @, %23 for #, %3F for ?, %26 for &)"
)


def is_well_formed(url: str) -> bool:
    """A bare / ? or # in a password ends the login early, and makes its start pass for the host."""
    try:
        parts = urlsplit(url)
        hosts = parts.netloc.rpartition("@")[2]
        for host in hosts.split(","):
            _ = urlsplit("//" + host).port
    except ValueError:
        return False
    if parts.scheme == "unix" and not hosts:
        return True
    after_host = parts.path + _OPTION_WITH_AT.sub("", parts.query) + parts.fragment
    return parts.scheme in _SCHEMES and "@" not in after_host


def without_secrets(url: str) -> str:
    """Of a well-formed address."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def hide_passwords(url: str, message: str) -> str:
    """A server that does not know a command repeats its arguments, even those of AUTH."""
    parts = urlsplit(url)
    in_query = (value for name, value in parse_qsl(parts.query) if name.endswith("password"))
    for password in filter(None, (unquote(parts.password or ""), *in_query)):
        message = re.sub(rf"(?<=['`]){re.escape(password)}(?=['`])", "***", message)
    return message
