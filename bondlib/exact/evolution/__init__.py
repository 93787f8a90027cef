"""Evolution in time: methods that solve the master equation dp/dt = p Q.

Start with ``resolvent``, the implicit step on which all of them rest. ``krylov`` uses it under a
constant load. Under a load that changes, ``pulling`` calls on ``stepping``, and on ``cycles`` if
the load repeats.
"""
