"""Build the SGD kernel. Without a C compiler, the package is installed without it."""

import platform
from pathlib import Path

from setuptools import Extension, setup

folder = Path("sk_fcft/_families/sgd/compiled")
flags = ["-O3", "-funroll-loops", "-fno-math-errno"]
# The kernel must round as scikit-learn does, whose builds for x86 have no fused multiply-add.
if platform.machine().lower() in ("x86_64", "amd64"):
    flags.append("-ffp-contract=off")

kernel = Extension(
    "sk_fcft._families.sgd._kernel",
    sources=sorted(path.as_posix() for path in folder.glob("*.c")),
    depends=sorted(path.as_posix() for path in folder.glob("*.h")),
    extra_compile_args=flags,
    libraries=[] if platform.system() == "Windows" else ["m"],
    py_limited_api=True,
    optional=True,
)
setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}})
