"""Teaching one of the page's tasks from a brief. This runs in the idle process."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from amr2_edge.config import ServerSettings
from amr2_edge.idle_process import report
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.pictures.unconfirmed import in_turn
from amr2_edge.records.identity import CLASSES
from amr2_edge.service.teaching.brief import Brief
from amr2_edge.service.teaching.queue import Progress
from amr2_edge.service.teaching.word_server import NoWordsError, word_server
from amr2_edge.store.examples import Examples
from amr2_edge.store.page_task import PageTask, example_name, example_number
from amr2_edge.tasks.circumstances import Circumstances
from amr2_edge.tasks.classes.options import Options
from amr2_edge.tasks.examples import Example, SamePictureError
from amr2_edge.tasks.in_use import ready_heads
from amr2_edge.tasks.kinds import KINDS
from amr2_edge.tasks.task import Task, check_target
from amr2_edge.tasks.teacher import teach_examples
from amr2_edge.tasks.trial import Changed, changes_of
from amr2_shared.errors import ServerError, UsageError

_MOST_CHANGES_SHOWN, _MOST_CARRIED = 12, 20
_ENOUGH_EXAMPLES = 10  # of each class


def teach_for_the_page(brief: Brief) -> None:
    """It reports its progress, and its errors speak of examples as the page does."""
    try:
        teach(brief, report)
    except SamePictureError as error:
        raise UsageError(
            f"the same picture is in both '{error.first.label}' and '{error.second.label}'; "
            "take it out of one",
            image=example_number(error.second.name),
        ) from None
    except MemoryError:
        raise UsageError("memory ran out; teach again with fewer examples") from None


def teach(brief: Brief, on_progress: Callable[[Progress], None] = lambda _: None) -> None:
    """A server that is away is left out, since the page has no other way to go on without it."""
    config, examples = brief.config, Examples(brief.config.state_dir)
    task = examples.task(brief.number)
    try:
        check_target(draft := examples.draft_file())
    except UsageError:  # its remedy is to name another file, which the page cannot
        raise UsageError(f"cannot write {draft}; check its folder and its disk") from None
    labelled, noted = examples.labelled(task), examples.circumstances(task)
    given = [
        Example.of(example_name(n), label, partial(examples.image, n), task.findings.get(n))
        for n, label, _ in labelled
    ]
    known = [Circumstances(**noted.get(each.image, {})) for each in labelled]
    for each in known:
        each.camera = dict(brief.cameras).get(each.camera or "")
    servers = [
        server.model_copy(update={"in_flight": 1}) for server in config.servers if _answers(server)
    ]
    settings = config.model_copy(update={"servers": servers, "workers": 1})

    def count(done: int, total: int) -> None:
        text = "Looking at the examples" if done < len(given) else "Learning from them"
        on_progress(Progress(done=done, total=total + 1, text=text))  # the trial is still to come

    options = _options(task, brief)
    lack = _why_words_are_no_use(task, brief) if task.descriptions else None
    if task.descriptions and not lack:
        if (pictures := len(extra := _unlabelled(brief)) + len(given)) < 2:
            raise UsageError(
                f"there is {'only one' if pictures else 'no'} picture to teach from so far; "
                "wait until the camera has sent some, or add files"
            )
        taught = teach_examples(
            given, settings, extra, (), known, task.descriptions, count, options=options
        )
    else:
        if lack:
            _check_can_do_without_words(task, given, brief, lack)
        taught = teach_examples(
            given, settings, known=known, on_progress=count, kind=task.kind, options=options
        )
    taught = taught.with_box(brief.box)
    taught.save(draft)
    if lack:
        taught.report.notes.append(f"it was taught without the descriptions: {lack}")
    away = {server.url for server in config.servers} - {server.url for server in servers}
    taught.report.notes += [
        f"server {url} did not answer; teach again once it does" for url in away
    ]
    # A changed answer is settled by choosing a class, which a marked picture cannot be given.
    changes = [] if KINDS[task.kind].said else _changes(brief, taught, given)
    shown = [
        {
            "image": examples.keep(task, each.picture, {"camera": each.view.source}),
            "view": each.view,
            "before": task.class_id(each.before),
            "after": each.after and task.class_id(each.after),
        }
        for each in changes[:_MOST_CHANGES_SHOWN]
    ]
    is_held = any(each.needs_a_look for each in changes)
    trial = {"learnt": task.fingerprint(labelled), "changes": shown, "is_held": is_held}
    trial["begun"] = brief.time
    examples.taught(task, taught.report.model_dump() | trial, is_held)


def _why_words_are_no_use(task: PageTask, brief: Brief) -> str | None:
    if task.undescribed:
        return f"'{task.undescribed[0]}' has no description"
    try:
        with word_server(brief.config.servers):
            return None
    except NoWordsError as error:
        return str(error)


def _check_can_do_without_words(
    task: PageTask, given: Sequence[Example], brief: Brief, lack: str
) -> None:
    """A few examples must not take the place of all that words have taught."""
    earlier, counts = _in_use(brief), Counter(each.label for each in given)
    has_words = earlier and earlier.descriptions and not task.undescribed
    if min(counts[label] for label in task.classes) < (_ENOUGH_EXAMPLES if has_words else 2):
        raise UsageError(lack + ". The earlier teaching stays in use" * bool(earlier))


def _unlabelled(brief: Brief) -> list[Example]:
    """Some of those sorted last time come along, for the history may have lost a rare state."""
    by_class = defaultdict(list)
    if not brief.has_moved and (earlier := _in_use(brief)):
        for stored, picture in zip(earlier.model_labelled, earlier.unlabelled, strict=True):
            by_class[np.argmax(stored.chances)].append(picture.read)
    carried = [read() for read in in_turn(by_class.values())[:_MOST_CARRIED]]
    return [
        Example(f"camera picture {number}", "", partial(bytes, file))
        for number, file in enumerate(dict.fromkeys([*brief.unconfirmed, *carried]), 1)
    ]


def _in_use(brief: Brief) -> Task | None:
    with contextlib.suppress(UsageError):  # teaching again is the remedy for a damaged file
        return Task.load(brief.in_use.file) if brief.in_use else None
    return None


def _options(task: PageTask, brief: Brief) -> Mapping[str, object]:
    """A class's id is the name that it had first, so one that is renamed keeps its meaning."""
    if task.kind != CLASSES:
        return task.options
    named = [*Options.model_validate(task.options).nothing, *brief.nothing]
    names = dict(zip(task.class_ids or task.classes, task.classes, strict=True))
    return Options.for_renamed(named, names).model_dump()


def _changes(brief: Brief, taught: Task, examples: Sequence[Example]) -> list[Changed]:
    if brief.in_use is None or not brief.in_use.pictures:
        return []
    file, classes, pictures = brief.in_use
    interpreters = Interpreters(brief.config.model_files(), 1, False)
    try:
        old = ready_heads(Task.load(file), interpreters, None)
    except UsageError:  # teaching again is the remedy for a damaged file
        return []
    old = old.known_as(old.name, classes, classes, old.lineage)
    return changes_of(
        old, ready_heads(taught, interpreters, None), pictures, examples, interpreters
    )


def _answers(server: ServerSettings) -> bool:
    with contextlib.suppress(ServerError), contextlib.closing(server.connect()) as client:
        return bool(client.models(5))
    return False
