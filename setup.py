"""Compiles the inner loops where there is a C compiler. Without one, they run as plain Python."""

import gc
import multiprocessing
import os
import runpy
import shutil
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

compiled = runpy.run_path("routerd/data/compiled.py")
PACKAGES = {"routerd/data": ["-O1"], "manager/schemes/subtree/search": ["-O1", "-ffp-contract=off"]}
"""The packages with compiled modules, and the compiler's flags for each."""


class BuildInnerLoops(build_ext):
    """An editable install builds into the source tree, where it replaces any earlier build."""

    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or True

    def copy_extensions_to_source(self):
        for package in map(Path, PACKAGES):
            folder = compiled["folder"](package)
            for older in set(package.glob("build_*")) - {folder}:
                shutil.rmtree(older)
            folder.mkdir(exist_ok=True)
        super().copy_extensions_to_source()


class BuildWithRecipe(build_py):
    """A wheel carries the files that build it, so that `aggcast compose` can make an image."""

    def run(self):
        super().run()
        folder = Path(self.build_lib, "aggcast/compose/recipe")
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "setup.py"):
            shutil.copyfile(name, folder / name)


def extensions(package):
    if os.environ.get(compiled["SWITCH"]):
        return []
    try:
        from Cython.Build import cythonize
    except ImportError:
        return []
    gc.disable()  # Cython would spend a third of its time on collections that find little
    folder, dotted = compiled["folder"](Path(package)).name, package.replace("/", ".")
    modules = cythonize(
        [
            Extension(f"{dotted}.{name}", [f"{package}/{name}.py"])
            for name in compiled["modules"](Path(package))
        ],
        build_dir=str(Path("build", folder)),
        # The C types are those of the .pxd files; annotations are for mypy.
        compiler_directives={
            "annotation_typing": False,
            "auto_pickle": False,
            "binding": False,
            "emit_code_comments": False,
            "language_level": 3,
            "optimize.unpack_method_calls": False,  # less C to compile
        },
        # A worker that is not forked would run this file again.
        nthreads=min(os.cpu_count() or 1, 4) if multiprocessing.get_start_method() == "fork" else 0,
        quiet=True,
    )
    for module in modules:
        module.name = module.name.replace(dotted, f"{dotted}.{folder}")
        module.extra_compile_args = [*PACKAGES[package], "-g0"]
        module.optional = True
    return modules


setup(
    ext_modules=[module for package in PACKAGES for module in extensions(package)],
    cmdclass={"build_ext": BuildInnerLoops, "build_py": BuildWithRecipe},
)
