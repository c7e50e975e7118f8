"""The kinds of guarantee. A new one is a folder and a line here; they run in this order."""

from sdpcore.guarantees.protocol import GuaranteeKind

KINDS: tuple[GuaranteeKind, ...] = ()
