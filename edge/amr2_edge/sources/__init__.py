"""Where images come from. A new kind is one module, and one entry in the union below."""

from typing import Annotated

from pydantic import Field

from amr2_edge.sources.camera import CameraSettings
from amr2_edge.sources.folder.settings import FolderSettings
from amr2_edge.sources.snapshot import SnapshotSettings
from amr2_edge.sources.stream import StreamSettings
from amr2_edge.sources.upload import UploadSettings

SourceSettings = Annotated[
    FolderSettings | CameraSettings | StreamSettings | SnapshotSettings | UploadSettings,
    Field(discriminator="type"),
]
