"""What every long calculation needs, one job a file.

``limits`` refuses work that would need too much time or memory. ``progress`` shows a bar and lets
work be stopped. ``pools`` spreads tasks over workers. ``warning`` gives the library's warnings.
"""
