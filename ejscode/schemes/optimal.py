"""`optimal`: look the posterior up in the policy that `ejscode.theory.control` solved for."""

from ejscode.kernels.arithmetic import log2
from ejscode.kernels.state import Model, Scratch
from ejscode.schemes.exhaustive import spell_out
from ejscode.support.arrays import Table


def optimal(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """On a BSC a posterior is fixed by how many more errors each message needs than the leader."""
    size, depth = model.policy[0, 0], model.policy[1, 0]
    keys, actions = model.policy[0, 1:], model.policy[1, 1:]
    error_bits = abs(log2(model.matrix[0, 0] / model.matrix[0, 1]))
    messages = key = second = 0
    for run in runs:
        behind = int(log2(runs[0].weight / run.weight) / error_bits + 0.5)
        for _ in range(int(run.units)):
            if messages == 1:
                key = second = behind
            elif messages > 1:
                key = key * (depth + 1) + min(behind - second, depth)
            messages += 1
    for _ in range(messages, size):
        key = key * (depth + 1) + depth
    low, high = 0, len(keys) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    inputs = scratch.search[0]
    for message in range(messages):
        inputs[message] = model.no if (actions[low] >> message) & 1 else model.yes
    return spell_out(inputs, runs, gamma)
