"""What the trainer, the agent and the coordinator share.

The names in ``__all__`` are the whole public Python API. Every submodule, and the packages
``edge_agent``, ``coordinator`` and ``trainer``, are internal.
"""

from zonewatch.bundle import Bundle, load_bundle
from zonewatch.errors import BundleError, InputError, ZonewatchError

__version__ = "0.1.0"
__all__ = ["Bundle", "BundleError", "InputError", "ZonewatchError", "__version__", "load_bundle"]
