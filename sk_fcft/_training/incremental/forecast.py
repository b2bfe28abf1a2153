"""placeholder until calibrated"""
from dataclasses import dataclass, field
FIRST_EPOCHS = 8
def is_checkpoint(epoch): return True
@dataclass
class Curves:
    epochs: list = field(default_factory=list)
    losses: list = field(default_factory=list)
    def add(self,e,l): self.epochs.append(e); self.losses.append(l)
    def forecast(self,t,limit,ev): return 1e9,1e9
