"""How much memory the solver takes, and whether the machine has it."""

from sk_fcft._data.memory import memory_limit
from sk_fcft._families.declined import NoRoomError
from sk_fcft._families.linear.lbfgs import MEMORY
from sk_fcft._families.linear.objective import Objective
from sk_fcft._families.linear.solver import uses_newton

# Candidates whose working state would together exceed this are solved a group at a time.
WORKING_BYTES = 2**30


def working_bytes(objective: Objective) -> int:
    """Estimate the memory that one column takes while it is being solved."""
    size = objective.matrix.n_features + 1
    return 8 * size * (14 + (2 * size if uses_newton(objective) else 2 * MEMORY))


def check_memory(objective: Objective, n_candidates: int) -> None:
    """Refuse a batch that cannot fit, even in groups."""
    working = working_bytes(objective) * objective.n_outputs
    weights = 8 * (objective.matrix.n_features + 1) * objective.n_outputs
    needed = n_candidates * weights + min(n_candidates * working, max(working, WORKING_BYTES))
    if needed > (limit := memory_limit()):
        raise NoRoomError(
            f"The linear candidates need about {needed / 2**30:,.1f} GB for their weights "
            f"and solver state, and this machine has {limit / 2**30:,.1f} GB. Use fewer "
            "candidates, classes or columns."
        )
