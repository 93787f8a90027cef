"""Evolution in time: methods that solve the master equation dp/dt = p Q.

Start with ``resolvent``, the implicit step on which all of them rest. ``krylov`` uses it under a
constant load.

Under a load that changes, ``stepping`` drives the compiled loop of ``bdf`` and ``implicit``.
``cycles`` gives the distribution, however often the load repeats. ``means`` gives the mean time.
"""
