"""
The paper's drug study
======================

The paper's study: the best of twenty drugs, each at its best dose.
"""

from sk_fcft import PruningDisplay, make_drug_selection, select_best

for same_objective, judged_by in [(True, "effect"), (False, "effect plus cost")]:
    result = select_best(
        make_drug_selection(same_objective=same_objective),
        epsilon=0.1,
        alpha=0.1,
        same_objective=same_objective,
        common_random_numbers=False,
        random_state=0,
    )
    print(f"By {judged_by}: drug {result.best_index + 1} at a dose of {result.x[0]:.2f},")
    print(f"after {result.n_gradients:,} gradients and {result.n_evaluations:,} evaluations.")
    print(result.guarantee, end="\n\n")
PruningDisplay.from_result(result)
