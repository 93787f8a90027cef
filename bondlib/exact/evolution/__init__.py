"""Evolution in time: methods that solve the master equation dp/dt = p Q.

All of them rest on the implicit step p -> p (I - h Q)^-1, which is taken without subtraction, and
on one of the ``boxes`` of states. Q itself is never applied to a vector.

Start with ``krylov``, which serves a constant load. Under a load that changes, ``stepping`` drives
the compiled loop of ``bdf`` and ``implicit``. ``cycles`` gives the distribution, however often the
load repeats. ``means`` gives the mean time, with ``averaging`` for a load that repeats.
"""
