"""What every long calculation needs, one job a file.

``limits`` refuses work that would need too much time or memory. ``oversight`` shows progress, gives
warnings, and lets work be stopped. ``pools`` spreads tasks over workers.
"""

# The rest of the library imports the common ones from here.
# ruff: noqa: F401
from .limits import check_duration, check_memory
from .oversight import holding_warnings, on_each_tick, progress, pulse, requesting, warn
from .pools import Workers, check_workers, spread, sweep
