"""How a search is stored, and how it is brought from each format to the next."""

import numpy as np
import pandas as pd

from sk_fcft._procedure.storage import State


def history_as_arrays(state: State) -> State:
    """Replace the history by its columns and their types, which skops can store too."""
    history = state.get("pruning_history_")
    if not isinstance(history, pd.DataFrame) or not history.index.equals(
        pd.RangeIndex(len(history))
    ):
        return state
    columns = {
        name: (str(column.dtype), column.to_numpy() if _is_plain(column) else _as_list(column))
        for name, column in history.items()
    }
    return {**state, "pruning_history_": columns}


def history_from_arrays(state: State) -> State:
    """Undo `history_as_arrays`."""
    if not isinstance(columns := state.get("pruning_history_"), dict):
        return state
    history = pd.DataFrame(
        {name: pd.Series(own, dtype=kind) for name, (kind, own) in columns.items()}
    )
    return {**state, "pruning_history_": history.set_axis(history.columns.astype(object), axis=1)}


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


MIGRATIONS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
