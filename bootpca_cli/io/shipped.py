"""Files that nilearn ships. They are found without importing it, which takes seconds."""

from importlib.util import find_spec
from pathlib import Path

from bootpca_cli.errors import BootpcaError


def nilearn_file(*candidates: str) -> Path:
    """Return the first of these paths within nilearn that exists, since its releases move files."""
    spec = find_spec("nilearn")
    roots = spec.submodule_search_locations if spec else None
    for root in roots or ():
        for candidate in candidates:
            if (path := Path(root, candidate)).is_file():
                return path
    raise BootpcaError(f"nilearn's {Path(candidates[0]).name} is missing. Install nilearn again.")
