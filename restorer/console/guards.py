"""What keeps other sites from reading or driving the console through the user's browser."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    # Trusted types with no policy: the browser itself refuses to parse any string as markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    return host == "localhost" or (_is_address(host) and ipaddress.ip_address(host).is_loopback)


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


class Guard:
    """Refuses foreign host names, which DNS rebinding needs, and requests that another site began."""

    def __init__(self, app: ASGIApp, host: str, public_url: str | None) -> None:
        self._app = app
        self._names = {"localhost", host.lower()}
        self._public_origin = None
        if public_url:
            public = urlsplit(public_url.lower())
            self._names.add(public.hostname or "")
            default_port = ":443" if public.scheme == "https" else ":80"
            self._public_origin = f"{public.scheme}://{public.netloc.removesuffix(default_port)}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        reason = self._refusal(scope)
        app = JSONResponse({"error": reason}, 403) if reason else self._app
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        if not self._knows(host):
            return "This is not the console's host name. To use it, give it as public_url."
        own_origin = f"{scope['scheme']}://{host}"
        follows_a_link = scope["method"] == "GET" and scope["path"] == "/"
        from_elsewhere = headers.get("sec-fetch-site") in ("cross-site", "same-site") and not follows_a_link
        if from_elsewhere or headers.get("origin", own_origin) not in (own_origin, self._public_origin):
            return "Other sites may not use the console."
        # No form can send this type, and no script on another site without asking first.
        if scope["method"] == "POST" and headers.get("content-type", "").partition(";")[0] != "application/json":
            return "Send application/json."
        return None

    def _knows(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        return name in self._names or _is_address(name)
