"""What the server answers. `/api/` is documented in docs/watch.md; `/feed` is the page's own, and changes with it."""

from __future__ import annotations

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from polyconsensus.node.methods import method_named
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.run.controls import Answer, Controls
from polyconsensus.orchestrator.verdict.error_meter import plain
from polyconsensus.orchestrator.watch.live_run import LiveRound, LiveRun
from polyconsensus.topology.errors import InputError

_ANSWER_TIMEOUT_S = 30.0
_BEGINNING_TIMEOUT_S = 600.0
_LONGEST_FEED_WAIT_S = 1.0
_FEED_POLL_S = 0.025
_FEED_INTERVAL_S = 0.06
_FULL_SPEED_FEED_INTERVAL_S = 0.6  # a run at full speed needs the processor more than its page does
_FEED_SHARE = 0.03  # of the time, at most, goes into feeding a page, however large the network


class Routes:
    def __init__(self, live: LiveRun, controls: Controls, waiting_page: str) -> None:
        self._live = live
        self._controls = controls
        self._waiting_page = waiting_page
        self.page: str | None = None  # until the run has begun
        self.report: bytes | None = None
        self.fed_at = -float("inf")
        self._feed_cost_s = 0.0
        # For each action: its function, the key that the request's body must hold, if any, and that key's type.
        self._actions: dict[str, tuple[Callable[..., Future[Answer]], str, type]] = {
            "inject": (controls.inject, "fault", str),
            "end": (controls.end, "fault", str),
            "loss": (controls.set_loss, "probability", float),
            "period": (controls.set_period, "period_s", float),
            **{name: (getattr(controls, name), "", type(None)) for name in ("pause", "step", "resume", "stop")},
        }

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._show_page),
            web.get("/feed", self._once_begun(self._feed)),
            web.get("/report", self._show_report),
            web.get("/api/state", self._once_begun(self._state)),
            *(web.post(f"/api/{{action:{name}}}", self._once_begun(self._act)) for name in self._actions),
        ]

    def _once_begun(self, handler: Handler) -> Handler:
        """Makes a request wait for the run to begin, so that a script can use the address as soon as it is printed."""

        async def handle(request: web.Request) -> web.StreamResponse:
            deadline = time.monotonic() + _BEGINNING_TIMEOUT_S
            while self.page is None:
                if time.monotonic() > deadline:
                    return refusal(503, "the method is still being designed. Ask again")
                await asyncio.sleep(_FEED_POLL_S)
            return await handler(request)

        return handle

    async def _show_page(self, _: web.Request) -> web.Response:
        if self.page is None:
            return web.Response(text=self._waiting_page, content_type="text/html", headers={"Refresh": "1"})
        self.fed_at = time.monotonic()
        return web.Response(text=self.page, content_type="text/html")

    async def _show_report(self, _: web.Request) -> web.Response:
        if self.report is None:
            return refusal(404, "there is no report yet")
        return web.Response(body=self.report, content_type="text/html", charset="utf-8")

    async def _state(self, _: web.Request) -> web.Response:
        state = self._latest()
        row = state.row
        ids = self._live.experiment.network.ids
        ending = self._live.ending
        lasting = [fault for fault in self._live.faults.recent(row.round) if not 0 < (fault.end or 0) <= row.round]
        estimates = zip(state.epoch.sensors.tolist(), state.estimates, strict=True)
        return _json(
            {
                "status": ending["status"] if ending else "paused" if self._controls.is_paused else "running",
                "round": row.round,
                "relative_error": row.relative_error,
                "mean": plain(state.mean),
                "estimates": {ids[sensor]: plain(values) for sensor, values in estimates},
                "faults": [fault.text for fault in lasting],
                "period_s": self._live.period_s,
                "rounds_per_second": self._live.rounds_per_second(),
            }
        )

    async def _act(self, request: web.Request) -> web.Response:
        action, key, kind = self._actions[request.match_info["action"]]
        future = action(*_arguments(await request.read(), key, kind))
        answer = asyncio.wrap_future(future)
        await asyncio.wait([answer], timeout=_ANSWER_TIMEOUT_S)
        if future.cancel():
            why = self._live.held_up_by or "a round is taking long"
            return refusal(503, f"the run took no request for {_ANSWER_TIMEOUT_S:g} s ({why}). Nothing was changed")
        return _json(await answer)

    async def _feed(self, request: web.Request) -> web.Response:
        """Answers once there is news. So the page needs no timer, which a hidden tab would hold back."""
        live = self._live
        started = time.monotonic()
        try:
            after, events, revision, sensor = (
                int(request.query.get(key, -1)) for key in ("after", "events", "faults", "sensor")
            )
        except ValueError:
            raise InputError("the feed takes whole numbers") from None
        self.fed_at = started
        if (seen := request.query.get("seen")) is not None:
            interval_s = _FEED_INTERVAL_S if (live.period_s or 0) >= 0.01 else _FULL_SPEED_FEED_INTERVAL_S
            await asyncio.sleep(min(max(interval_s, self._feed_cost_s / _FEED_SHARE), _LONGEST_FEED_WAIT_S))
            while seen == self._news() and time.monotonic() < started + _LONGEST_FEED_WAIT_S:
                await asyncio.sleep(_FEED_POLL_S)
        began = time.thread_time()
        # These are read before the rest, so that whatever the engine adds meanwhile counts as news next time.
        news, own_revision, ending = self._news(), live.faults.revision, live.ending
        points = live.history.after(after)
        state = self._latest()
        design = state.epoch.parts[0].design
        is_sensor = 0 <= sensor < live.experiment.network.size
        faults = None if revision == own_revision else live.faults.recent(state.row.round)
        response = _json(
            {
                "news": news,
                "frame": live.frame(state),
                "first": live.frame(live.first) if after < 0 and live.first else None,
                "points": points,
                "point": live.point(state),
                "events": live.events_from(events),
                "faults": None if faults is None else [*map(live.faults.described, faults)],
                "revision": own_revision,
                "reading": [sensor, live.reading(sensor, state.row.round)] if is_sensor else None,
                "lost": sorted(live.lost),
                "split": live.split,
                "label": design.label,
                "patience": design.facts.patience,
                "isRepaired": design.facts.repair,
                "learnsPatience": method_named(design.method).tunes_itself,
                "warnings": design.warnings,
                "isPaused": self._controls.is_paused,
                "period": live.period_s,
                "rate": live.rounds_per_second(),
                "missed": live.missed_messages,
                "heldUpBy": live.held_up_by,
                "ending": ending,
                "hasReport": self.report is not None,
            }
        )
        self._feed_cost_s = time.thread_time() - began if after >= 0 else 0.0
        return response

    def _news(self) -> str:
        """Returns a text that changes whenever the page has something new to show."""
        live = self._live
        marks = self._controls.is_paused, hash(live.held_up_by), live.ending is None, self.report is None
        return "-".join(str(int(each)) for each in (self._latest().row.round, live.event_count, *marks))

    def _latest(self) -> LiveRound:
        assert self._live.latest is not None  # requests wait for round 0
        return self._live.latest


def refusal(status: int, message: str) -> web.Response:
    return _json({"error": message}, status)


def _json(value: Mapping[str, Any], status: int = 200) -> web.Response:
    try:
        text = json.dumps(value, allow_nan=False, separators=(",", ":"))  # several times quicker, where it can
    except ValueError:
        text = to_json(value, ascii_only=True)
    return web.Response(text=text, status=status, content_type="application/json")


def _arguments(body: bytes, key: str, kind: type) -> list[Any]:
    try:
        given = json.loads(body or b"{}", parse_int=float)
        json.dumps(given, ensure_ascii=False).encode()  # half a surrogate pair could not be written to the records
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict) or set(given) != {key} - {""} or not isinstance(given.get(key), kind):
        wanted = f'{{"{key}": {"TEXT" if kind is str else "NUMBER"}}}' if key else "empty, or {}"
        raise InputError(f"the body of this request must be {wanted}")
    return list(given.values())
