"""Keeping the codec libraries off standard error. What matters becomes a warning or an error."""

import logging
import warnings


def silence(*packages: str) -> None:
    """Mute these packages for good, since muting them for one call is not thread-safe."""
    for package in packages:
        logger = logging.getLogger(package)
        logger.addHandler(logging.NullHandler())
        logger.propagate = False
        warnings.filterwarnings("ignore", module=rf"{package}(\.|$)")
