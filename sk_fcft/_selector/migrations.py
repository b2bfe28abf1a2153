"""Bring a stored selector from each format to the next."""

import numpy as np

from sk_fcft._procedure.storage import State


def _from_format_1(state: State) -> None:
    """Format 1 worked to the requested tolerance, and ran every split."""
    if "pruning_history_" not in state:
        return
    history, n_splits = state["pruning_history_"], state["n_splits_"]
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
        state["_n_unfinished"], state["_obstacle"] = None, ""


def _from_format_3(state: State) -> None:
    """Format 3 had no file of trials."""
    state.setdefault("storage", None)
    if "pruning_history_" in state:
        state["_n_reused"] = 0


MIGRATIONS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
