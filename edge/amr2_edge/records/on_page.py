"""Marks that put a key of a source, server, output or alert on the page's form.

A key is marked where its table declares it, and the form, the bounds and the secrecy all follow::

    interval: Annotated[Positive, Number("Seconds between pictures", least=0.1)] = 1.0

The page can set no key without a mark. A mark's bounds hold only for the page, beside the type's.
"""

import functools
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, StringConstraints, TypeAdapter


@dataclass(frozen=True)
class OnPage:
    control: ClassVar[str]
    title: str
    help: str = ""
    """The form fills in ``{default}``, which is the key's, and ``{roots}``, the allowed folders."""
    _: KW_ONLY
    remedy: str = ""
    """What the user is told of a value that is out of bounds."""
    example: str = ""
    initial: str | bool = ""
    """What a new entry's form begins with."""
    is_secret: bool = False
    """If so, the page is never told the value."""
    connects: bool = False
    """Whether the entry has to be tried again when this changes."""
    is_unusual: bool = False
    """If so, it is shown under More settings."""
    is_half: bool = False
    place: int = 0
    """Lower ones come first, and equal ones in the table's order."""
    not_for: tuple[str, ...] = ()
    """The types that inherit the key, but for which the page may not set it."""
    hidden_for: tuple[str, ...] = ()
    """The types whose form leaves it out, although a restored entry may have it."""

    @property
    def bounds(self) -> Any:
        """The type of the values that the page may give."""
        raise NotImplementedError

    @property
    def refusal(self) -> str:
        return self.remedy or f"That is not allowed for '{self.title}'. Change it."

    @functools.cached_property
    def validator(self) -> TypeAdapter[Any]:
        """Making one is slow, and an open Set-up tab has every entry checked at each look."""
        return TypeAdapter(self.bounds)


@dataclass(frozen=True, kw_only=True)
class Text(OnPage):
    control = "text"
    longest: int = 4000
    pattern: str = r"^[^\x00-\x1f\x7f]+$"
    strips: bool = True
    connects: bool = True

    @property
    def bounds(self) -> Any:
        rules = StringConstraints(
            strip_whitespace=self.strips, max_length=self.longest, pattern=self.pattern
        )
        return Annotated[str, rules]


class Address(Text):
    """A URL or a host. It is readable while it is typed, even if it is a secret."""

    control = "address"


class Pick(Text):
    """A name among those that the page knows at that moment, such as a camera's."""

    control = "select"


@dataclass(frozen=True, kw_only=True)
class Number(OnPage):
    control = "number"
    least: float
    most: float = 1e9
    is_whole: bool = False
    scale: int = 1
    """What is typed is multiplied by this, so 60 lets seconds be typed as minutes."""

    @property
    def bounds(self) -> Any:
        return Annotated[int if self.is_whole else float, Field(ge=self.least, le=self.most)]

    @property
    def refusal(self) -> str:
        span = f"from {self.least / self.scale:,.10g} to {self.most / self.scale:,.10g}"
        return self.remedy or f"Give a {'whole ' * self.is_whole}number {span}."


@dataclass(frozen=True, kw_only=True)
class Switch(OnPage):
    control = "check"
    bounds: ClassVar[Any] = bool
    remedy: str = "Switch this either on or off."
    place: int = 3


@dataclass(frozen=True, kw_only=True)
class Choice(OnPage):
    control = "select"
    options: tuple[tuple[str, str], ...]
    """Each value, and its title."""

    @property
    def bounds(self) -> Any:
        return Literal[tuple(value for value, _ in self.options)]


def name_mark(example: str, place: int = 1, **more: Any) -> Text:
    remedy = "Give it a name of at most 80 characters, on one line."
    return Text(
        "Name", remedy=remedy, example=example, longest=80, connects=False, place=place, **more
    )


def url_mark(title: str, help: str = "", *, is_secret: bool = True, **more: Any) -> Address:
    """Cameras and webhooks have passwords in the path and the query too."""
    remedy = "Type its address, on one line."
    return Address(title, help, remedy=remedy, is_secret=is_secret, **more)


def token_mark(help: str, **more: Any) -> Text:
    remedy = "A token is one word with no spaces. Paste it again."
    return Text("Token", help, remedy=remedy, pattern=r"^[!-~]+$", is_secret=True, **more)


USERNAME = Text(
    "User name",
    "If it asks for one.",
    remedy="Type the user name on one line, or leave it empty.",
    longest=200,
    is_half=True,
)
PASSWORD = Text(
    "Password",
    remedy="Type the password on one line, or leave it empty.",
    longest=1000,
    strips=False,
    is_secret=True,
    is_half=True,
)
