"""Which alerts watch which views, and when each goes on and off. No clock is read here.

An alert goes on once for a spell of its state. It goes off only when another state is seen, or when
it no longer watches that view. So nothing that merely hides the scene can make it repeat.

An alert on a number goes off only once that has been back within its limit for a while, since a
number near the limit crosses it again and again.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from amr2_edge.records.alert import OFF, ON, AlertSettings, AlertState, Limit
from amr2_edge.records.event import UNKNOWN, Event, label_of, state_for
from amr2_edge.records.findings import Findings, Quantity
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
QuantitiesOf = Callable[[View], Sequence[Quantity] | None]
"""The numbers that its states have, or None while that cannot be told."""
_LONGEST_WAIT_TO_CLEAR_S = 60.0


class Watches(NamedTuple):
    by_view: Mapping[ViewId, Sequence[AlertState]]
    problems: Mapping[str, str | None]
    """By each alert's name: why it watches nothing, if so."""


def assign(
    alerts: Iterable[AlertSettings],
    watching: Mapping[str, Watching],
    states_of: StatesOf,
    names: Names,
    quantities_of: QuantitiesOf = lambda _: None,
) -> Watches:
    """A name means what has it now. One that nothing has any more means what had it last."""
    by_view: dict[ViewId, list[AlertState]] = {}
    problems: dict[str, str | None] = {}
    for alert in alerts:
        problems[alert.name] = None
        try:
            views = _views(alert, watching, names)
            found: Mapping[ViewId, str | Limit] = (
                _states(alert, alert.state, views, states_of, names)
                if alert.state
                else _limits(alert, views, states_of, quantities_of, names)
            )
            for view, each in found.items():
                limit = each if isinstance(each, Limit) else None
                own = AlertState(alert.name, str(each), alert.after, limit=limit)
                by_view.setdefault(view, []).append(own)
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
    alert: AlertSettings, wanted: str, views: Sequence[View], states_of: StatesOf, names: Names
) -> dict[ViewId, str]:
    """The alert's state as each view spells it. Views that cannot have it are left out."""
    found: dict[ViewId, str] = {}
    known: dict[str, None] = {}
    for view in views:
        if (states := states_of(view)) is None:
            found[view.id] = wanted
            continue
        if state := _state_among(states, alert, names.lineage_of(view.id), names):
            found[view.id] = state
        known |= dict.fromkeys([UNKNOWN, *states.values()])
    if not found:
        where = " ".join(filter(None, (alert.source, alert.region)))
        remedy = suggest(wanted, known)
        if all(view.task is None for view in views):
            remedy = f"teach it first. If you mean one of the models' own answers, {remedy}"
        raise UsageError(f"{where} has no state '{wanted}'; {remedy}")
    return found


def _limits(
    alert: AlertSettings,
    views: Sequence[View],
    states_of: StatesOf,
    quantities_of: QuantitiesOf,
    names: Names,
) -> dict[ViewId, Limit]:
    """Views whose states do not have the alert's number are left out."""
    found: dict[ViewId, Limit] = {}
    known: dict[str, None] = {}
    bound = Limit("value", alert.above is not None, alert.above or alert.below or 0.0)
    for view in views:
        states, quantities = states_of(view), quantities_of(view)
        if states is None or quantities is None:
            label = alert.count or ""
            found[view.id] = bound._replace(key="counts", label=label) if label else bound
            continue
        classes = list(states.items())
        kinds = dict(classes[each.class_id] for each in quantities if each.class_id is not None)
        known |= dict.fromkeys(kinds.values())
        if alert.count:
            state = _state_among(kinds, alert, names.lineage_of(view.id), names)
            state = state_for(UNKNOWN) if state == UNKNOWN else state
            for class_id in (class_id for class_id, own in kinds.items() if own == state):
                label = label_of(kinds[class_id])
                found[view.id] = bound._replace(key="counts", class_id=class_id, label=label)
        elif own := [each for each in quantities if each.class_id is None]:
            found[view.id] = bound._replace(key=own[0].key)
    if found:
        return found
    where = " ".join(filter(None, (alert.source, alert.region)))
    if alert.count:
        remedy = suggest(alert.count, known) if known else "teach it by marking the things"
        raise UsageError(f"{where} counts no '{alert.count}'; {remedy}")
    remedy = f"say which count, of {', '.join(known)}" if known else "wait for one of its states"
    raise UsageError(f"{where} has no single number to compare; {remedy}")


def _state_among(
    states: Mapping[str, str], alert: AlertSettings, lineage: str, names: Names
) -> str | None:
    if (chosen := alert.class_in(lineage) or "") in states:
        return states[chosen]
    wanted = alert.class_name or ""
    if state := spelt_as(wanted, [UNKNOWN, *states.values()]):
        return state
    earlier = (each.name for each in names.namings if each[:2] == ("class", lineage))
    name = spelt_as(wanted, list(earlier)) or wanted
    return states.get(names.id_of("class", lineage, name) or name)


def spelt_as(word: str, names: Sequence[str]) -> str | None:
    """The name that is this word, in any case. One that is exactly the same comes first."""
    alike = (name for name in names if name.casefold() == word.casefold())
    return word if word in names else next(alike, None)


def compared(
    lasting: Lasting, alerts: Iterable[AlertState], findings: Findings | None, now: Moment
) -> Lasting:
    """With the side of each alert's limit on which the state's ``findings`` are."""
    limits = filter(None, (alert.limit for alert in alerts))
    return lasting.with_sides({limit.id: limit.is_passed_by(findings) for limit in limits}, now)


def clear(
    lasting: Lasting, alerts: Iterable[AlertState], now: Moment | None = None
) -> tuple[Lasting, list[Event]]:
    """Turn off those whose state has ended, and those that are no longer among ``alerts``.

    Without ``now``, no number counts as having been back within its limit for long enough.
    """
    wanted = {(alert.name, alert.condition): alert for alert in alerts}

    def is_over(raised: Raised) -> bool:
        if (alert := wanted.get((raised.name, raised.condition))) is None:
            return True
        if not raised.limit:
            return lasting.has_left(raised.state)
        back, wait_s = lasting.side_since(raised.limit, False), _LONGEST_WAIT_TO_CLEAR_S
        return bool(back and now and now.steady - back.steady >= min(alert.after_s, wait_s))

    if not (over := list(filter(is_over, lasting.raised))):
        return lasting, []
    after = replace(lasting, raised=tuple(each for each in lasting.raised if each not in over))
    return after, [_event(lasting, each, ON, OFF) for each in over]


def fire(
    lasting: Lasting, alerts: Iterable[AlertState], now: Moment
) -> tuple[Lasting, list[Event]]:
    """Turn on those whose state has lasted too long."""
    on = {each.name for each in lasting.raised}
    due = [
        Raised(alert.name, alert.state, since, alert.limit.id if alert.limit else "")
        for alert in alerts
        if alert.name not in on and (since := _start_of(alert, lasting))
        if now.steady - since.steady >= alert.after_s
    ]
    if not due:
        return lasting, []
    after = replace(lasting, raised=(*lasting.raised, *due))
    return after, [_event(lasting, each, OFF, ON) for each in due]


def _start_of(alert: AlertState, lasting: Lasting) -> Moment | None:
    if alert.limit:
        return lasting.side_since(alert.limit.id, True)
    return lasting.start_of(alert.state)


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
