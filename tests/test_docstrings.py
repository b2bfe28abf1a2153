"""Everything public documents each of its parameters, what it returns, and an example."""

import inspect
import re

import pytest

import sk_fcft.optuna


def _methods(kind):
    for name in dir(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        is_ours = owner.__module__.startswith("sk_fcft") and not name.endswith("_request")
        if is_ours and not name.startswith("_") and inspect.isroutine(getattr(kind, name)):
            yield getattr(kind, name)


def _undocumented(function, doc):
    names = set(inspect.signature(function).parameters) - {"self"}
    return names - set(re.findall(r"^ *\**(\w+) : \S", doc, re.MULTILINE))


@pytest.mark.parametrize("name", [*sk_fcft.__all__, *sk_fcft.optuna.__all__])
def test_a_public_name_has_full_numpydoc(name):
    public = getattr(sk_fcft, name, None) or getattr(sk_fcft.optuna, name)
    assert ">>>" in public.__doc__
    if name != "GuaranteeWarning":
        assert not _undocumented(public, public.__doc__)
    for function in _methods(public) if inspect.isclass(public) else [public]:
        assert not _undocumented(function, function.__doc__), function
        if inspect.signature(function).return_annotation is not None:
            assert re.search(r"Returns\n *-+\n *\w+ : ", function.__doc__), function
