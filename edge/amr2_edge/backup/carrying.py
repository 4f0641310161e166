"""What the page can take over from a backup's configuration file, which it may not install.

Sources, servers, outputs and alerts become entries, regions become drawn ones, and task files
become the page's tasks. All keep their ids. Whatever cannot be taken over is named.
"""

import shutil
import uuid
from pathlib import Path, PurePosixPath
from typing import Any

from amr2_edge.backup.contents import Contents, check_entry
from amr2_edge.config import EdgeConfig
from amr2_edge.records.identity import ViewId, new_id
from amr2_edge.setup.changes import copy_to_page
from amr2_edge.setup.drawn import MOST_REGIONS, DrawnRegion
from amr2_edge.setup.entries import MOST_OF_A_KIND, Entry, Kind, Values
from amr2_edge.setup.entry_values import checked, keys_of
from amr2_edge.setup.identities import Known
from amr2_edge.setup.merged import name_of
from amr2_edge.tasks.task import Task
from amr2_shared.errors import FieldError, UsageError

_BY_COMMAND = (
    "To get the whole configuration file, run amr2 restore FILE --config new/edge.toml on any "
    "machine that has amr2."
)
_TOLD_ELSEWHERE = ("sources", "servers", "outputs", "alerts", "task", "state_dir", "web")
_Wanted = dict[ViewId, str]
"""The task file of each view, as the configuration names it."""


def carry_over(contents: Contents, here: EdgeConfig) -> list[str]:
    """Changes ``contents``, and returns what to tell the user. ``here`` is this machine's file."""
    saved, wanted, lost, notes = contents.saved, _Wanted(), list[str](), list[str]()
    if "task" in saved.keys and not here.task:
        sources = (entry for entry in contents.entries.entries if entry.kind == "sources")
        wanted |= {ViewId(entry.source_id, None): saved.keys["task"] for entry in sources}
    for kind, place, keys in saved.tables():
        name = name_of(table := getattr(contents.config, kind)[place])
        if own := [each for each in getattr(here, kind) if name_of(each) == name]:
            stays = f"This machine's configuration file has its own '{name}', which stays as it is"
            if _outline(table) == _outline(own[0]):
                notes.append(f"{stays}.")
            else:
                lost.append(f"{stays}, although the backup's has another kind, regions or task.")
            continue
        if sum(entry.kind == kind for entry in contents.entries.entries) >= MOST_OF_A_KIND:
            lost.append(f"'{name}' was not restored, because the page takes no more {kind}.")
            continue
        try:
            entry, dropped = _entry(contents, kind, place, keys | {"name": name})
            if kind == "sources":
                entry = _with_regions(contents, entry, keys, wanted)
        except FieldError:
            lost.append(f"'{name}' was not restored, because only a file can set it up like that.")
            continue
        contents.entries = contents.entries.with_entry(entry)
        notes.append(f"'{name}' was in the configuration file, and is now set up on the page.")
        if dropped:
            lost.append(f"'{name}' has lost what only a file can set: {', '.join(dropped)}.")
    taken = _add_tasks(contents, wanted)
    in_use_here = {path.stem for path in here.tasks if path}
    lost += [
        f"The task file {PurePosixPath(named).name} was not restored."
        for named in saved.tasks
        if named not in taken and PurePosixPath(named).stem not in in_use_here
    ]
    keys_lost = [key for key in saved.keys if key not in _TOLD_ELSEWHERE]
    if differing := [k for k in keys_lost if getattr(contents.config, k) != getattr(here, k)]:
        lost.append(f"These settings stay as this machine has them: {', '.join(differing)}.")
    return notes + lost + [_BY_COMMAND] * bool(lost)


def _outline(table: Any) -> object:
    regions = [(r.name, r.box, bool(r.task)) for r in getattr(table, "regions", ())]
    return type(table), regions, bool(getattr(table, "task", None))


def _entry(contents: Contents, kind: Kind, place: int, keys: Values) -> tuple[Entry, list[str]]:
    """With the keys that it has lost. Raises FieldError."""
    keys = {key: value for key, value in keys.items() if key not in ("regions", "task")}
    lacks, allowed = list(contents.saved.lacking(kind, place)), keys_of(kind, keys.get("type"))
    login = keys.get("headers", {}).get("Authorization", "")
    if login.startswith("Bearer ") and len(keys["headers"]) == 1:
        keys["token"] = keys.pop("headers")["Authorization"].removeprefix("Bearer ")
    if keys.pop("token_file", None):
        lacks.append("token")
    if keys.get("type") == "folder":
        keys["path"] = contents.saved.old_path(keys["path"])
    dropped = [key for key in dict.fromkeys((*keys, *lacks)) if key not in (*allowed, "headers")]
    # An output without its filters would send what the user has held back.
    is_filtered = kind == "outputs" and set(dropped) - {"timeout"}
    if is_filtered or keys.get("headers") or "ca_file" in keys:
        raise FieldError("Only the configuration file can hold this.")
    lacks = ["token" if key == "headers" else key for key in lacks]
    entry = Entry(
        kind=kind,
        id=uuid.uuid4().hex,
        revision=new_id(),
        values=checked(kind, {key: value for key, value in keys.items() if key in allowed}),
        lacks=tuple(key for key in dict.fromkeys(lacks) if key in allowed),
    )
    check_entry(entry, contents.config)
    return entry, dropped


def _with_regions(contents: Contents, entry: Entry, keys: Values, wanted: _Wanted) -> Entry:
    """The source's ids leave the file's list, and its regions join those that were drawn."""
    identities = contents.identities
    own = (each for each in identities.sources if each.is_present and each.name == entry.name)
    known = next(own, Known(id=entry.id, name=entry.name, place=""))
    drawn = contents.drawn.regions.get(known.id, [])
    if len(drawn) + len(keys.get("regions", ())) > MOST_REGIONS:
        raise FieldError("Only the configuration file can hold so many regions.")
    others = tuple(each for each in identities.sources if each is not known)
    contents.identities = identities.model_copy(update={"sources": others})
    ids = {region.name: region.id for region in known.regions if region.is_present}
    if task := keys.get("task", contents.saved.keys.get("task")):
        wanted[ViewId(known.id, None)] = task
    regions, called = [], contents.drawn.names_for(known.id, ids)
    for table in keys.get("regions", ()):
        region_id = ids.get(table["name"], table["name"])
        name = called.get(table["name"], table["name"])
        regions.append(DrawnRegion(id=region_id, name=name, box=table["box"]))
        if "task" in table:
            wanted[ViewId(known.id, region_id)] = table["task"]
    names, taken = {region.name for region in regions}, {region.id for region in regions}
    regions += [each for each in drawn if each.name not in names and each.id not in taken]
    contents.drawn = contents.drawn.with_regions(known.id, regions)
    return entry.model_copy(update={"first_id": known.id})


def _add_tasks(contents: Contents, wanted: _Wanted) -> list[str]:
    """For the views that none of the page's tasks had taken. Returns the files that are served."""
    examples, served = contents.examples, []
    claimed = {view for task in examples.tasks() if task.taught for view in task.views}
    for place, named in enumerate(contents.saved.tasks):
        if not (views := [v for v, own in wanted.items() if own == named and v not in claimed]):
            continue
        original = Task.load(contents.task_file(named))
        try:
            task = copy_to_page(examples, original, Path(named).stem, views)
        except UsageError:  # the page holds no more tasks, or not so many examples
            continue
        examples.folder.mkdir(exist_ok=True)
        shutil.copyfile(contents.task_file(named), examples.draft_file())
        report = original.report.without_doubts()
        seen = {"learnt": task.fingerprint(examples.labelled(task))}
        examples.taught(task, report.model_dump(mode="json") | seen)
        if (learnt := contents.folder / "learnt" / f"file-{place}").exists():
            shutil.rmtree(target := learnt.with_name(f"page-{task.id}"), ignore_errors=True)
            learnt.rename(target)
        served.append(named)
    return served
