"""Short names for candidates, from the parameters in which they differ."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

from sklearn.pipeline import Pipeline

from sk_fcft._data.fingerprint import fingerprint, is_estimator

_LONGEST_VALUE = 40


def numbered(names: Sequence[str], pattern: str) -> list[str]:
    """Number the names that occur more than once."""
    totals = Counter(names)
    seen = Counter[str]()
    result = []
    for name in names:
        seen[name] += 1
        result.append(pattern.format(name, seen[name]) if totals[name] > 1 else name)
    return result


def differing_params(estimators: Sequence[Any]) -> list[dict[str, Any]]:
    """Return each estimator's parameters, nested ones too, that differ among those of its kind."""
    everything = [_leaves(estimator) for estimator in estimators]
    kinds = [class_name(estimator) for estimator in estimators]
    values: dict[tuple[str, str], set[Hashable]] = defaultdict(set)
    for kind, params in zip(kinds, everything, strict=True):
        for name, value in params.items():
            values[kind, name].add(class_name(value) if is_estimator(value) else fingerprint(value))
    return [
        {name: value for name, value in params.items() if len(values[kind, name]) > 1}
        for kind, params in zip(kinds, everything, strict=True)
    ]


def short_names(estimators: Sequence[Any], params: Sequence[dict[str, Any]]) -> list[str]:
    """Name each estimator by those of its `params` that not all share, and if need be its kind."""
    keys = {key for point in params for key in point}
    shared = {
        key
        for key in keys
        if len({fingerprint(point.get(key, ...)) for point in params}) == 1 and len(params) > 1
    }
    endings = Counter(key.rpartition("__")[2] for key in keys)
    kinds = [class_name(estimator) for estimator in estimators]
    names = []
    for estimator, kind, point in zip(estimators, kinds, params, strict=True):
        last_step = estimator.steps[-1][0] if isinstance(estimator, Pipeline) else None
        settings = ", ".join(
            f"{_short_key(key, endings, last_step)}={short_value(value)}"
            for key, value in point.items()
            if key not in shared and not (key == last_step and len(set(kinds)) > 1)
        )
        names.append(
            f"{kind}({settings})" if settings and len(set(kinds)) > 1 else settings or kind
        )
    return numbered(names, "{} #{}")


def class_name(estimator: Any) -> str:
    """Name an estimator's class, or that of a Pipeline's last step."""
    return (
        class_name(estimator[-1]) if isinstance(estimator, Pipeline) else type(estimator).__name__
    )


def _leaves(estimator: Any) -> dict[str, Any]:
    """Return the parameters, less those lists of steps whose members are parameters too."""
    return {
        name: value
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] not in ("steps", "transformers", "transformer_list")
    }


def _short_key(key: str, endings: Counter[str], last_step: str | None) -> str:
    step, _, ending = key.rpartition("__")
    return ending if endings[ending] == 1 or step == last_step else key


def short_value(value: Any) -> str:
    """Write a parameter's value in a few characters."""
    if isinstance(value, float):
        return f"{value:.3g}"
    text = " ".join(str(getattr(value, "__name__", value)).split())
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."
