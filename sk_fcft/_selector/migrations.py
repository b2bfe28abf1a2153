"""How a search is stored, and how it is brought from each format to the next."""

import numpy as np
import pandas as pd

from sk_fcft._data.naming import class_name
from sk_fcft._procedure.learning import curves_frame
from sk_fcft._procedure.storage import State

_ESTIMATORS = "best_estimator_", "estimator", "estimators"
_FRAMES = "pruning_history_", "learning_curves_"


def frames_as_arrays(state: State) -> State:
    """Replace each DataFrame by its columns and their types, which skops can store too."""
    state = dict(state)
    for key in _FRAMES:
        frame = state.get(key)
        if isinstance(frame, pd.DataFrame) and frame.index.equals(pd.RangeIndex(len(frame))):
            state[key] = {
                name: (
                    str(column.dtype),
                    column.to_numpy() if _is_plain(column) else _as_list(column),
                )
                for name, column in frame.items()
            }
    return state


def frames_from_arrays(state: State) -> State:
    """Undo `frames_as_arrays`."""
    state = dict(state)
    for key in _FRAMES:
        if isinstance(columns := state.get(key), dict):
            frame = pd.DataFrame(
                {name: pd.Series(column, dtype=kind) for name, (kind, column) in columns.items()}
            )
            state[key] = frame.set_axis(frame.columns.astype(object), axis=1)
    return state


def _is_plain(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype != object


def _as_list(column: pd.Series) -> list[object]:
    return [None if value is pd.NA else value for value in column.tolist()]


def _from_format_1(state: State) -> None:
    """Format 1 worked to the requested tolerance, and ran every split."""
    if "pruning_history_" not in state:
        return
    history = state["pruning_history_"]
    n_splits = state["n_splits_"]
    state["epsilon_"] = float(state["epsilon"])
    ran = np.zeros(len(state["cv_results_"]["params"]), dtype=bool)
    ran[history["candidate"][history["score"].notna() | (history["status"] == "failed")]] = True
    state["cv_results_"]["n_splits_run"] = ran * n_splits
    history.insert(
        history.columns.get_loc("score"), "n_splits", ran[history["candidate"]] * n_splits
    )


def _from_format_2(state: State) -> None:
    """Format 2 kept neither the name of the score nor what the summary says of skipped work."""
    if "pruning_history_" in state:
        name = state["refit"] if state["multimetric_"] else state["scoring"]
        state["_score_name"] = name if isinstance(name, str) else "score"
        state["_n_unfinished"] = None
        state["_obstacle"] = ""


def _from_format_3(state: State) -> None:
    """Format 3 had no file of trials, and did not say which scores were estimates."""
    state.setdefault("storage", None)
    if "pruning_history_" in state:
        last = state["pruning_history_"].drop_duplicates("candidate", keep="last")
        last = last.sort_values("candidate")
        is_open = (last["score_lower"] < last["score_upper"]) | (
            last["n_splits"] < state["n_splits_"]
        )
        state["_n_reused"] = 0
        state["_is_estimate"] = (is_open & last["score"].notna()).to_numpy()


def _from_format_4(state: State) -> None:
    """Format 4 kept no epochs, no training losses, and one best candidate."""
    state.setdefault("n_best", 1)
    state.setdefault("return_predictions", None)
    if "estimators" in state:  # FCFTModelSelector has had it since 0.5.0.
        state.setdefault("n_passes", 1)
    if "pruning_history_" in state:
        state["pruning_history_"] = state["pruning_history_"].assign(
            n_iter=np.nan, train_loss=np.nan
        )
        state["learning_curves_"] = curves_frame({})
        is_selected = state["pruning_history_"]["status"] == "selected"
        state["best_indices_"] = state["pruning_history_"]["candidate"][is_selected].to_numpy(int)
        state["_n_kinds"] = 1
        state["_n_finished"] = state["cv_results_"]["n_splits_run"]


def _from_format_5(state: State) -> None:
    """Format 5 passed no validation rows, and had each model only as the start of a name."""
    state.setdefault("pass_validation", False)
    if "pruning_history_" in state:
        state["best_n_iter_"] = None
        names = state["pruning_history_"].groupby("candidate")["name"].first()
        starts = [name.partition("(")[0] for name in names]
        given = next((state[name] for name in _ESTIMATORS if state.get(name) is not None), None)
        state["_models"] = [class_name(given) if "=" in start else start for start in starts]
        if "best_index_" in state:
            state["best_name_"] = state["_models"][state["best_index_"]]


MIGRATIONS = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
    5: _from_format_5,
}
