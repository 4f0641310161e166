"""Which alerts watch which views, and when each goes on and off. No clock is read here.

An alert goes on once for a spell of its state. It goes off only when another state is seen, or when
it no longer watches that view. So nothing that merely hides the scene can make it repeat.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from amr2_edge.records.alert import OFF, ON, AlertSettings, AlertState
from amr2_edge.records.event import UNKNOWN, Event
from amr2_edge.records.identity import ViewId
from amr2_edge.records.names import Names
from amr2_edge.records.stamp import iso_time
from amr2_edge.records.view import View
from amr2_edge.sensors.durations import Lasting, Moment, Raised
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import UsageError
from amr2_shared.text import suggest

StatesOf = Callable[[View], Mapping[str, str] | None]
"""The states that a view can have, by their classes' ids. None while that cannot be told."""


class Watches(NamedTuple):
    by_view: Mapping[ViewId, Sequence[AlertState]]
    problems: Mapping[str, str | None]
    """By each alert's name: why it watches nothing, if so."""


def assign(
    alerts: Iterable[AlertSettings],
    watching: Mapping[str, Watching],
    states_of: StatesOf,
    names: Names,
) -> Watches:
    """A name means what has it now. One that nothing has any more means what had it last."""
    by_view: dict[ViewId, list[AlertState]] = {}
    problems: dict[str, str | None] = {}
    for alert in alerts:
        problems[alert.name] = None
        try:
            views = _views(alert, watching, names)
            for view, state in _states(alert, views, states_of, names).items():
                by_view.setdefault(view, []).append(AlertState(alert.name, state, alert.after))
        except UsageError as error:
            problems[alert.name] = f"it cannot go on, because {error}"
    return Watches(by_view, problems)


def _views(alert: AlertSettings, watching: Mapping[str, Watching], names: Names) -> list[View]:
    """A region from the file has its first name as its id, so it is found under that too."""
    if (source := watching.get(alert.source)) is None:
        add_one = "add a camera" if alert.is_from_page else "add a [[sources]] table"
        remedy = suggest(alert.source, watching) if watching else add_one
        raise UsageError(f"there is no source '{alert.source}'; {remedy}")
    if alert.region is None:
        return source.views
    by_name = {view.key.region: view for view in source.views if view.key.region}
    by_id = {view.id.region: view for view in source.views}
    region_id = names.id_of("region", source.source_id, alert.region) or alert.region
    if view := by_name.get(alert.region) or by_id.get(region_id):
        return [view]
    use_none = "choose no region" if alert.is_from_page else "leave 'region' out"
    remedy = suggest(alert.region, by_name) if by_name else f"draw it, or {use_none}"
    raise UsageError(f"{alert.source} has no region '{alert.region}'; {remedy}")


def _states(
    alert: AlertSettings, views: Sequence[View], states_of: StatesOf, names: Names
) -> dict[ViewId, str]:
    """The alert's state as each view spells it. Views that cannot have it are left out."""
    found: dict[ViewId, str] = {}
    known: dict[str, None] = {}
    for view in views:
        if (states := states_of(view)) is None:
            found[view.id] = alert.state
            continue
        if state := _state_among(states, alert, names.lineage_of(view.id), names):
            found[view.id] = state
        known |= dict.fromkeys([UNKNOWN, *states.values()])
    if not found:
        where = " ".join(filter(None, (alert.source, alert.region)))
        remedy = suggest(alert.state, known)
        if all(view.task is None for view in views):
            remedy = f"teach it first. If you mean one of the models' own classes, {remedy}"
        raise UsageError(f"{where} has no state '{alert.state}'; {remedy}")
    return found


def _state_among(
    states: Mapping[str, str], alert: AlertSettings, lineage: str, names: Names
) -> str | None:
    if (chosen := alert.class_in(lineage) or "") in states:
        return states[chosen]
    if state := spelt_as(alert.state, [UNKNOWN, *states.values()]):
        return state
    earlier = (each.name for each in names.namings if each[:2] == ("class", lineage))
    name = spelt_as(alert.state, list(earlier)) or alert.state
    return states.get(names.id_of("class", lineage, name) or name)


def spelt_as(word: str, names: Sequence[str]) -> str | None:
    """The name that is this word, in any case. One that is exactly the same comes first."""
    alike = (name for name in names if name.casefold() == word.casefold())
    return word if word in names else next(alike, None)


def clear(lasting: Lasting, alerts: Iterable[AlertState]) -> tuple[Lasting, list[Event]]:
    """Turn off those whose state has ended, and those that are no longer among ``alerts``."""
    wanted = {(alert.name, alert.state) for alert in alerts}
    over = [
        r for r in lasting.raised if (r.name, r.state) not in wanted or lasting.has_left(r.state)
    ]
    if not over:
        return lasting, []
    after = replace(lasting, raised=tuple(each for each in lasting.raised if each not in over))
    return after, [_event(lasting, each, ON, OFF) for each in over]


def fire(
    lasting: Lasting, alerts: Iterable[AlertState], now: Moment
) -> tuple[Lasting, list[Event]]:
    """Turn on those whose state has lasted too long."""
    on = {each.name for each in lasting.raised}
    due = [
        Raised(alert.name, alert.state, since)
        for alert in alerts
        if alert.name not in on and (since := lasting.start_of(alert.state))
        if now.steady - since.steady >= alert.after_s
    ]
    if not due:
        return lasting, []
    after = replace(lasting, raised=(*lasting.raised, *due))
    return after, [_event(lasting, each, OFF, ON) for each in due]


def standing(lasting: Lasting | None, alerts: Iterable[AlertState]) -> tuple[AlertState, ...]:
    """``alerts``, with those marked that are on."""
    on = {each.name: iso_time(each.since.wall) for each in lasting.raised} if lasting else {}
    return tuple(replace(a, is_on=a.name in on, since=on.get(a.name)) for a in alerts)


def _event(lasting: Lasting, alert: Raised, before: str, after: str) -> Event:
    source, confidence, result_id = lasting.proof
    return Event(
        *(lasting.key.source_name, lasting.key.region, before, after, source, confidence),
        result_id=result_id,
        alert=alert.name,
        state=alert.state,
        since=iso_time(alert.since.wall),
    )
