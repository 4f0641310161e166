"""Names the cause when the processor is too old for NumPy, which would die without a word."""

import importlib
import os
import resource
import signal

from amr2_shared.errors import UsageError


def check_processor() -> None:
    """Call it before anything imports NumPy. A child tries the import, so only the child dies."""
    if (child := os.fork()) == 0:
        try:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            importlib.import_module("numpy")
        finally:
            os._exit(0)
    if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGILL:
        raise UsageError(
            "this processor lacks instructions that amr2 needs, such as SSE4.2. In a virtual "
            "machine, change the processor's type from kvm64 to host or x86-64-v2, then shut the "
            "machine down and start it again"
        )
