"""aggcast installs packages with common names, and a user's own files can hide them."""

import sys
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path

_PACKAGES = "topologies", "routerd", "manager"
_HOME = Path(__file__).resolve().parent.parent


@cache
def check_packages() -> None:
    """Make sure that Python imports our packages, or say which of the user's files to rename.

    What the user cannot mean to import is passed over: a folder of data, and the running script.
    """
    for name in _PACKAGES:
        ours = PathFinder.find_spec(name, [str(_HOME)])
        found = (
            getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
        )
        if not (ours and ours.loader and found) or _place(found) == _place(ours):
            continue
        if name in sys.modules or _is_importable(_place(found)):
            raise ImportError(
                f'{_place(found)} hides the package "{name}", which is a part of aggcast. '
                f'Rename it, for example to "my_{_place(found).name}".'
            )
        sys.modules[name] = module_from_spec(ours)
        ours.loader.exec_module(sys.modules[name])


def _place(spec: ModuleSpec) -> Path:
    """The folder of a package, or the file of a module."""
    return Path(next(iter(spec.submodule_search_locations or ()), spec.origin or "")).resolve()


def _is_importable(place: Path) -> bool:
    if place.is_dir():
        return any(place.glob("*.py"))
    return place != Path(getattr(sys.modules["__main__"], "__file__", "")).resolve()
