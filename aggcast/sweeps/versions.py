"""What a result depends on, besides its settings and inputs."""

import platform
from collections.abc import Iterable
from hashlib import sha256
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from manager.schemes.loading import ENTRY_POINT_GROUP

MUST_AGREE = ("aggcast", "numpy")
"""Between a sweep and its workers. NumPy draws the groups, and may draw others in a new release."""

_PACKAGES = ("aggcast", "manager", "routerd", "topologies")


def versions() -> dict[str, str]:
    """`code` tells apart edits that no release number shows, also to a user's own scheme."""
    released = {name: metadata.version(name) for name in (*MUST_AGREE, "scipy")}
    return {**released, "python": platform.python_version(), "code": _code_digest()}


def source_files(package: str) -> list[Path]:
    """Of a top-level package or module."""
    spec = find_spec(package)
    folders = map(Path, (spec.submodule_search_locations or ()) if spec else ())
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    return files or ([Path(spec.origin)] if spec and spec.origin else [])


def digest_of(files: Iterable[Path]) -> str:
    digest = sha256()
    for file in filter(Path.is_file, files):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _code_digest() -> str:
    points = sorted(metadata.entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.name)
    packages = [*_PACKAGES, *(point.module.partition(".")[0] for point in points)]
    return digest_of(file for package in packages for file in source_files(package))
