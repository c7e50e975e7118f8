"""The paper's policies, which follow a bound's Gaussian terms."""

from sdpcore.control.greedy.policies import control_grid_policy, greedy_policy

__all__ = ["control_grid_policy", "greedy_policy"]
