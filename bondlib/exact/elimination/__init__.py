"""A linear solver for random walks on a box of states, which never subtracts.

Start with ``walk``, which explains the method. It takes the order of the states from
``dissection``, its compiled loops from ``fronts``, and its numbers from ``arithmetic``.
"""
