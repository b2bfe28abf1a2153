"""Tell installed libraries from the user's own code, and find their versions."""

import importlib.metadata
import importlib.util
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from pathlib import Path


class UnidentifiedError(Exception):
    """There is no telling whether something is the same as in an earlier search."""


@cache
def is_installed(module: str) -> bool:
    """Return whether a module is part of Python or of an installed, and not editable, package."""
    package = module.partition(".")[0]
    if package in ("", "__main__"):
        return False
    if package == "sk_fcft":
        return True
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return False
    if spec is None or spec.origin in ("built-in", "frozen"):
        return spec is not None
    path = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
    is_standard = package in sys.stdlib_module_names and path.is_relative_to(
        Path(sysconfig.get_path("stdlib")).parent
    )
    return is_standard or bool({"site-packages", "dist-packages"} & set(path.parts))


@cache
def version_of(module: str) -> str:
    """Return the version of an installed module's package.

    A package that was installed from a folder or a repository can change under one version, so the
    digests of its files are added.
    """
    package = module.partition(".")[0]
    if package in sys.stdlib_module_names:
        return "{}.{}".format(*sys.version_info)
    if package in ("sk_fcft", "sklearn"):
        return str(sys.modules[package].__version__)
    with suppress(importlib.metadata.PackageNotFoundError):
        return _describe(package)
    if names := importlib.metadata.packages_distributions().get(package):
        return " ".join(map(_describe, sorted(set(names))))
    raise UnidentifiedError(f"the package {package} has no version")


def _describe(name: str) -> str:
    found = importlib.metadata.distribution(name)
    files = found.read_text("RECORD") if found.read_text("direct_url.json") else None
    return found.version + (files or "")
