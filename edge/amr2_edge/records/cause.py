"""Why a state is unknown."""

import enum


class Cause(enum.StrEnum):
    COVERED = "covered"
    BLINDED = "blinded"
    BLANK = "blank"
    TURNED_AWAY = "turned away"
    MISTED = "misted"
    HIDDEN = "hidden"
    DAMAGED = "damaged"
    MOVED = "moved"
    OFFLINE = "offline"
    FROZEN = "frozen"
    PAUSED = "paused"
    UNFAMILIAR = "unfamiliar"
    UNSURE = "unsure"


NO_ANSWER_YET = "no answer yet"
_IF_NORMAL = "If that is a normal picture, add it to the task's examples"
ADVICE = {
    Cause.COVERED: "it cannot see, because the picture is black; check whether the lens is "
    f"covered. {_IF_NORMAL}",
    Cause.BLINDED: "it cannot see, because the picture is white; check whether a lamp or the sun "
    f"blinds the lens. {_IF_NORMAL}",
    Cause.BLANK: "it cannot see, because the picture is blank; check whether the lens is covered "
    f"or the camera has no signal. {_IF_NORMAL}",
    Cause.TURNED_AWAY: "it does not show the scene that was taught; check whether the camera has "
    "been turned. If the new view is meant, draw the boxes again, or accept it on the page",
    Cause.MISTED: "it cannot see, because the picture is blurred; wipe the lens, or check its "
    "focus. If the picture is as sharp as it gets, accept it on the page",
    Cause.HIDDEN: "some of its boxes are hidden by something on the lens or near it, such as a "
    "leaf or drops of water; clear that away. If the scene has changed, accept it on the page",
    Cause.DAMAGED: "its pictures arrive smeared or cut short; check the camera's connection, or "
    "lower its resolution or bit rate",
}
"""For the causes that the frame itself shows. A source reports the others in its own words."""
