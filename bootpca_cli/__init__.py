"""Fast, exact bootstrap PCA of brain images. docs/api.md describes these names.

They are imported on first use, so that `bootpca --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bootpca_cli.errors import BootpcaError
from bootpca_cli.version import __version__

if TYPE_CHECKING:
    from bootpca_cli.steps.api.arrays import bootstrap_pca, reconstruct, replicate_scores
    from bootpca_cli.steps.api.estimator import BootstrapPCA
    from bootpca_cli.steps.api.result import Result, load
    from bootpca_cli.steps.bootstrap import bootstrap
    from bootpca_cli.steps.compare import compare
    from bootpca_cli.steps.coverage import coverage
    from bootpca_cli.steps.fixed_effects import fixed_effects
    from bootpca_cli.steps.info import info
    from bootpca_cli.steps.mask import mask
    from bootpca_cli.steps.pls import pls
    from bootpca_cli.steps.project import project
    from bootpca_cli.steps.regress import regress
    from bootpca_cli.steps.render import render
    from bootpca_cli.steps.run import run
    from bootpca_cli.steps.simulate import simulate
    from bootpca_cli.steps.stability import stability
    from bootpca_cli.steps.summarize import summarize
    from bootpca_cli.steps.svd import svd

__all__ = [
    "BootpcaError",
    "BootstrapPCA",
    "Result",
    "__version__",
    "bootstrap",
    "bootstrap_pca",
    "compare",
    "coverage",
    "fixed_effects",
    "info",
    "load",
    "mask",
    "pls",
    "project",
    "reconstruct",
    "regress",
    "render",
    "replicate_scores",
    "run",
    "simulate",
    "stability",
    "summarize",
    "svd",
]
# Where in `steps` each name lies that is no command. A command lies in the module of its name.
_MODULES = {
    "BootstrapPCA": "api.estimator",
    "Result": "api.result",
    "bootstrap_pca": "api.arrays",
    "load": "api.result",
    "reconstruct": "api.arrays",
    "replicate_scores": "api.arrays",
}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bootpca_cli' has no attribute '{name}'")
    module = import_module(f"bootpca_cli.steps.{_MODULES.get(name, name)}")
    return getattr(module, name)
