"""The batched linear algebra that controllers share with the sets' optimisers."""

from sdpcore.model.geometry.batch_qp import solve, times

__all__ = ["solve", "times"]
