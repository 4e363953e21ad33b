"""Database URLs, taken apart so that no message can show a password."""

import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

_SCHEME = re.compile(r"(?:jdbc:)?([a-z][a-z0-9]+)(?:\+\w+)?://", re.IGNORECASE)
_NO_USER = re.compile(
    r"(?:(?:\[[^\]]*\]|[^@:/?,]*)(?::\d+)?,?){1,8}+(?:/[^@?]*)?(?:\?\w+=.*)?", re.S
)
_PASSWORD_FIRST = re.compile(r"[^@]*[?;&](password|pwd)=", re.IGNORECASE)


@dataclass(frozen=True)
class Url:
    scheme: str
    user: str
    place: str  # host, port and database
    password: str = field(repr=False)
    options: tuple[tuple[str, str], ...] = field(repr=False)

    @property
    def label(self) -> str:
        return f"{self.scheme}://{self.user}{'@' if self.user else ''}{self.place}"

    def for_driver(self) -> str:
        options = {"connect_timeout": "20", **dict(self.options)}
        options |= {"user": self.user} if self.user else {}
        options |= {"password": self.password} if self.password else {}
        query = "&".join(f"{name}={quote(value, safe='')}" for name, value in options.items())
        return f"postgresql://{self.place}?{query}"

    def scrub(self, message: str) -> str:
        secrets = [self.password, *(value for name, value in self.options if "pass" in name)]
        for secret in filter(None, secrets):
            message = message.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return message


def parse_url(location: str) -> Url | None:
    """None for a path. People paste passwords with a bare @, / or ?, so those are allowed."""
    scheme = _SCHEME.match(location := location.strip())
    if not scheme:
        return None
    login, rest = "", location[scheme.end() :]
    if "@" in rest and not _NO_USER.fullmatch(rest) and not _PASSWORD_FIRST.match(rest):
        query = re.compile(r"[?;]\w{3,}=").search(rest, rest.index("@"))
        at = rest.rindex("@", 0, query.start() if query else None)
        login, rest = rest[:at], rest[at + 1 :]
    user, _, password = login.partition(":")
    place, query_text = [*re.split(r"[?;&]", rest, maxsplit=1), ""][:2]
    pairs = [pair.partition("=") for pair in re.split(r"&(?=\w+=)", query_text) if pair]
    options = tuple((name.lower(), unquote(value)) for name, _, value in pairs)
    # What follows a colon and is no port can only be a password whose "@host" was forgotten.
    place = re.sub(r":(?!\d*(?:[/,]|$))[^\]/]*(?=/|$)", "", place)
    return Url(scheme[1].lower(), unquote(user), place, unquote(password), options)


def without_password(location: str) -> str:
    """A source as a message may show it, even if it is a mistyped URL or a connection string."""
    if url := parse_url(location):
        return url.label
    location = re.sub(r"(?is)(password|pwd)\s*=.*", r"\1=***", location)
    return re.sub(r"(?s):(?![\\]).*@", ":***@", location)
