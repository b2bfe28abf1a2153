"""Build the SGD kernel. Without a C compiler, the package is installed without it."""

import platform
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

folder = Path("sk_fcft/_families/sgd/compiled")
flags = ["-O3", "-funroll-loops", "-fno-math-errno"]
# The kernel must round as scikit-learn does, whose builds for x86 have no fused multiply-add.
if platform.system() == "Darwin":
    # One command may compile both halves of a universal build, on either kind of machine.
    flags += ["-Xarch_x86_64", "-ffp-contract=off"]
elif platform.machine().lower() in ("x86_64", "amd64"):
    flags.append("-ffp-contract=off")
# With the limited API, one wheel serves every later Python. Free-threaded Python has no such API.
is_limited = not sysconfig.get_config_var("Py_GIL_DISABLED")

kernel = Extension(
    "sk_fcft._families.sgd._kernel",
    sources=sorted(path.as_posix() for path in folder.glob("*.c")),
    depends=sorted(path.as_posix() for path in folder.glob("*.h")),
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if is_limited else [],
    extra_compile_args=flags,
    libraries=[] if platform.system() == "Windows" else ["m"],
    py_limited_api=is_limited,
    optional=True,
)
setup(
    ext_modules=[kernel],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if is_limited else {},
)
