"""Where images come from. A new kind is one module, and one entry in the union below."""

from amr2_edge.sources.folder import FolderSettings

SourceSettings = FolderSettings
