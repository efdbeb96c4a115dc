"""Fast, exact bootstrap PCA of brain images. These are the same objects as in `bootpca_cli`."""

from typing import TYPE_CHECKING

import bootpca_cli

if TYPE_CHECKING:
    from bootpca_cli import *  # noqa: F403
else:
    __all__ = bootpca_cli.__all__
    __dir__ = bootpca_cli.__dir__

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'bootpca' has no attribute '{name}'")
        return getattr(bootpca_cli, name)
