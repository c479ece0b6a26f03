"""The console's web application. Studies and previews go to `Analysis`, which has no link to the broker."""

import asyncio
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field
from pydantic_core import to_json
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from restorer.console.accounts import Logins, User
from restorer.console.analysis import Analysis, OwnOrder, Preview, Study
from restorer.console.exports import Export, history_csv, steps_csv
from restorer.console.feed import Feed, event
from restorer.console.layout.oneline import Scope
from restorer.console.mirror import Mirror
from restorer.console.watch import AlarmAction, Watch
from restorer.errors import InputError, RestorerError
from restorer.formats.text import parse_json, validate
from restorer.logs import get_logger
from restorer.network.model import Frozen
from restorer.plans import Plan, Situation
from restorer.wire.history import HistoryFilter
from restorer.wire.messages import InjectFault

_log = get_logger(__name__)
_STATIC = Path(__file__).parent / "static"
_MAX_BODY_BYTES, _MAX_LOGIN_BYTES = 8 * 1024**2, 16 * 1024
_ROWS_ON_A_PAGE = 500
_AT_THIS_MACHINE = User("local operator", "operator")
_Model = TypeVar("_Model", bound=BaseModel)


class _Credentials(Frozen):
    name: Annotated[str, Field(max_length=64)]
    password: str


class _Act(Frozen):
    action: str
    fields: dict[str, Any]


class Routes:
    def __init__(
        self,
        analysis: Analysis,
        mirror: Mirror,
        watch: Watch,
        feed: Feed,
        logins: Logins | None,
        *,
        demo: bool,
        https: bool,
    ) -> None:
        self._analysis, self._mirror, self._feed, self._logins = analysis, mirror, feed, logins
        self._watch, self._demo, self._https = watch, demo, https
        self._cookie = f"restorer-{analysis.drawing_id[:8]}"  # consoles on one host share cookies, whatever their ports
        self._one_login, self._one_study = asyncio.Lock(), asyncio.Lock()

    def app(self) -> Starlette:
        posts = [self.login, self.logout, self.act, self.alarms, self.history, self.export, self.steps]
        posts += [self.preview, self.study, self.headroom, self.oneline, self.verify, self.unlocked]
        posts += [self.simulate] if self._demo else []
        routes = [
            Route("/", self.page),
            Route("/healthz", lambda _: JSONResponse({"broker": self._mirror.link.connected})),
            *(Route(f"/api/{handler.__name__}", handler) for handler in (self.network, self.events)),
            *(Route(f"/api/{handler.__name__}", handler, methods=["POST"]) for handler in posts),
            Mount("/static", _Static(directory=_STATIC)),
        ]
        return Starlette(
            routes=routes, exception_handlers=dict.fromkeys((HTTPException, RestorerError, ClientDisconnect), _refuse)
        )

    async def page(self, request: Request) -> Response:
        return FileResponse(_STATIC / ("index.html" if self._user(request) else "login.html"))

    async def login(self, request: Request) -> Response:
        if self._logins is None:
            raise HTTPException(404, "This console has no log-in.")
        given = await _body(request, _Credentials, _MAX_LOGIN_BYTES)
        address = request.client.host if request.client else ""
        try:
            token = await _alone(self._one_login, self._logins.log_in, given.name, given.password, address)
        except InputError:
            _log.warning("log-in refused", address=address)
            raise
        _log.info("logged in", user=given.name, address=address)
        response = JSONResponse({})
        response.set_cookie(self._cookie, token, httponly=True, samesite="strict", secure=self._https)
        return response

    async def logout(self, request: Request) -> Response:
        if self._logins:
            self._logins.log_out(request.cookies.get(self._cookie, ""))
        response = JSONResponse({})
        response.delete_cookie(self._cookie)
        return response

    async def network(self, request: Request) -> Response:
        self._viewer(request)
        return Response(self._analysis.drawing, media_type="application/json")

    async def events(self, request: Request) -> Response:
        user = self._viewer(request)
        session = {**vars(user), "login": bool(self._logins), "demo": self._demo, "drawing": self._analysis.drawing_id}

        async def stream() -> AsyncIterator[str]:
            yield event("session", "", session)
            async for news in self._feed.follow():
                if self._user(request) is None:
                    return
                yield news

        return StreamingResponse(stream(), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})

    async def preview(self, request: Request) -> Response:
        self._viewer(request)
        return _json(await asyncio.to_thread(self._analysis.preview, await _body(request, Preview)))

    async def study(self, request: Request) -> Response:
        self._viewer(request)
        asked = await _body(request, Study)
        return _json(await _alone(self._one_study, self._analysis.study, asked, self._mirror.snapshot))

    async def headroom(self, request: Request) -> Response:
        self._viewer(request)
        return _json(await _alone(self._one_study, self._analysis.headroom, await _body(request, Preview)))

    async def oneline(self, request: Request) -> Response:
        self._viewer(request)
        return _json(await asyncio.to_thread(self._analysis.one_lines.schematics, await _body(request, Scope)))

    async def verify(self, request: Request) -> Response:
        self._viewer(request)
        asked = await _body(request, OwnOrder)
        return _json(await _alone(self._one_study, self._analysis.verify, asked, self._mirror.snapshot))

    async def unlocked(self, request: Request) -> Response:
        self._viewer(request)
        asked = await _body(request, Situation)
        return _json(await _alone(self._one_study, self._analysis.without_locks, asked, self._mirror.snapshot))

    async def history(self, request: Request) -> Response:
        self._viewer(request)
        return _json(await self._mirror.history(await _body(request, HistoryFilter), _ROWS_ON_A_PAGE))

    async def export(self, request: Request) -> Response:
        self._viewer(request)
        return Response(await history_csv(self._mirror, await _body(request, Export)), media_type="text/csv")

    async def steps(self, request: Request) -> Response:
        self._viewer(request)
        return Response(steps_csv(await _body(request, Plan)), media_type="text/csv")

    async def alarms(self, request: Request) -> Response:
        user = self._operator(request)
        self._watch.handle(await _body(request, AlarmAction), user.name)
        return JSONResponse({"accepted": True})

    async def act(self, request: Request) -> Response:
        user = self._operator(request)
        asked = await _body(request, _Act)
        return _json(await self._mirror.ask(asked.action, asked.fields, user.name))

    async def simulate(self, request: Request) -> Response:
        self._operator(request)
        self._mirror.inject(await _body(request, InjectFault))
        return JSONResponse({"accepted": True})

    def _user(self, request: Request) -> User | None:
        return self._logins.user(request.cookies.get(self._cookie, "")) if self._logins else _AT_THIS_MACHINE

    def _viewer(self, request: Request) -> User:
        user = self._user(request)
        if user is None:
            raise HTTPException(401, "Log in first.")
        return user

    def _operator(self, request: Request) -> User:
        user = self._viewer(request)
        if user.role != "operator":
            _log.warning("a viewer tried to act", user=user.name)
            raise HTTPException(403, "A viewer may look, but not act.")
        return user


class _Static(StaticFiles):
    def file_response(self, full_path: Any, *arguments: Any, **keywords: Any) -> Response:
        """Browsers run a module only with the right type, and the Windows registry often gives a wrong one."""
        response = super().file_response(full_path, *arguments, **keywords)
        if str(full_path).endswith(".js"):
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


async def _alone(lock: asyncio.Lock, work: Callable[..., Any], *arguments: Any) -> Any:
    """Off the event loop, and one at a time, so that many pages cannot take every core."""
    async with lock:
        return await asyncio.to_thread(work, *arguments)


async def _body(request: Request, model: type[_Model], most_bytes: int = _MAX_BODY_BYTES) -> _Model:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_bytes:
            raise HTTPException(413, f"The request is over the limit of {most_bytes} bytes.")
    return validate(parse_json(body.decode(errors="replace"), "the request"), model, "the request")


def _json(value: Any) -> Response:
    return Response(to_json(value), media_type="application/json")


def _refuse(_: Request, error: Exception) -> Response:
    status, text = (error.status_code, error.detail) if isinstance(error, HTTPException) else (400, str(error))
    return JSONResponse({"error": text}, status)
