"""Warnings for labels that the configuration names, but that no model or task can give."""

import logging
from collections.abc import Sequence

from amr2_edge.records.names import Names
from amr2_edge.sensors.nothing import lacking, misnamed
from amr2_edge.setup.setup import Setup

log = logging.getLogger(__name__)


def warn_of_unknown_labels(setup: Setup, own_labels: Sequence[str], names: Names) -> None:
    in_use = {setup.heads.get(view.task) for view in setup.views}
    labels = [label for heads in in_use for label in (heads.classes if heads else own_labels)]
    labels += [earlier for earlier, _ in names.pairs("class")]
    for line in setup.config.unknown_labels(labels) if in_use else ():
        log.warning("%s", line)
    for name, each in setup.watching.items():
        own = [setup.heads.get(view.task) for view in each.views]
        classes = [label for heads in own for label in (heads.classes if heads else own_labels)]
        fault = misnamed(each.nothing, classes) or lacking(each.nothing, classes, "its key nothing")
        if fault and each.visit_gap_s and not each.waits_because:
            log.warning("source %s: %s", name, fault)
