"""How users name files and images."""

import os
from collections.abc import Sequence

PathLike = str | os.PathLike[str]

Images = PathLike | Sequence[PathLike]


def as_list(images: Images | None) -> list[PathLike]:
    return [images] if isinstance(images, str | os.PathLike) else list(images or ())
