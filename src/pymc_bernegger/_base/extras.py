"""Optional dependencies."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {module!r}, which comes with the {extra!r} extra of "
            f'pymc-bernegger. Install it from the project\'s folder: pip install ".[{extra}]"'
        ) from error
