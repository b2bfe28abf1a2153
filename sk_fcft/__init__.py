"""Select the best model, or simulated system, with a fixed confidence and a fixed tolerance.

The names in ``__all__`` are the public interface. Everything else is private.
"""

from sk_fcft._procedure.guarantee import Guarantee, GuaranteeWarning
from sk_fcft._selector.drop_in import FCFTGridSearchCV, FCFTRandomizedSearchCV
from sk_fcft._selector.plots.display import PruningDisplay
from sk_fcft._selector.selector import FCFTModelSelector
from sk_fcft._simulation.problems import make_drug_selection
from sk_fcft._simulation.result import SelectionResult
from sk_fcft._simulation.select import select_best
from sk_fcft._simulation.system import SimulatedSystem

__version__ = "0.8.0"

__all__ = [
    "FCFTGridSearchCV",
    "FCFTModelSelector",
    "FCFTRandomizedSearchCV",
    "Guarantee",
    "GuaranteeWarning",
    "PruningDisplay",
    "SelectionResult",
    "SimulatedSystem",
    "make_drug_selection",
    "select_best",
]
