"""Builds the C library into the package, which publishing needs. With no compiler the package still receives frames."""

import shutil
from pathlib import Path

from setuptools import Extension, setup

#: setuptools takes sources only from within this folder. A source distribution comes with the copy.
COPY = Path("c-library")
ORIGINALS = {"include": Path("../c/include"), "src": Path("../c/src"), "core": Path("../../core")}

if (ORIGINALS["include"] / "framewire.h").exists():
    shutil.rmtree(COPY, ignore_errors=True)
    for name, original in ORIGINALS.items():
        shutil.copytree(original, COPY / name)
    # Only the Node addon captures.
    for name in ("source.c", "v4l2.c"):
        (COPY / "core" / name).unlink()

# ctypes loads it, so it needs none of Python's headers.
library = Extension(
    "framewire._libframewire",
    sources=sorted(map(str, COPY.rglob("*.c"))),
    depends=sorted(map(str, COPY.rglob("*.h"))),
    include_dirs=[str(COPY / "include"), str(COPY / "core")],
    define_macros=[("_GNU_SOURCE", None), ("_FILE_OFFSET_BITS", "64")],
    extra_compile_args=["-std=c11", "-pthread", "-fvisibility=hidden", "-g0"],
    extra_link_args=["-pthread"],
    py_limited_api=True,
    optional=True,
)

setup(ext_modules=[library] if library.sources else [])
