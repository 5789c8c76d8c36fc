"""Choose the inputs of a PyTorch network with a group penalty.

Each group holds the weights that leave one input, so a group of zeros drops that input. The data
are the 13 measurements of 178 wines. Pass --plot to save the curves.
"""

import sys

import numpy as np
import torch
from sklearn.datasets import load_wine
from sklearn.preprocessing import scale
from torch import nn
from torch.func import functional_call

import proxel
from proxel import penalties

wine = load_wine()
X = torch.tensor(scale(wine.data), dtype=torch.float32)
y = torch.tensor(wine.target)
torch.manual_seed(0)
model = nn.Sequential(nn.Linear(13, 4), nn.Tanh(), nn.Linear(4, 3))


def loss(parameters, rows):
    return nn.functional.cross_entropy(functional_call(model, parameters, X[rows]), y[rows])


by_input = np.tile(np.arange(13), 4)
penalty = {"0.weight": penalties.GroupL1(0.1, by_input), "2.weight": penalties.L2(0.01)}
problem = proxel.FiniteSum(
    loss, model.named_parameters(), len(y), jac="torch", penalty=penalty, batch_size=45
)
table = proxel.compare(problem, ["ista", "4wd-svrg", "auto"], tol=1e-3)
for name, result in table.results.items():
    used = np.count_nonzero(result.x["0.weight"].any(axis=0))
    print(f"{name:9} {result.fun:.4f} with {used} inputs, after {result.passes:.0f} passes")

model.load_state_dict({name: torch.tensor(each) for name, each in result.x.items()})
print(f"Accuracy on the training data: {(model(X).argmax(dim=1) == y).float().mean():.3f}")
if "--plot" in sys.argv:
    proxel.plot(table).figure.savefig("torch-group-penalty.png", dpi=80)
