import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.2.0"


@cache
def source_id() -> str:
    """Tells two copies of bootpca apart, even between releases."""
    root, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
