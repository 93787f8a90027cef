"""What every long calculation needs, one job a file.

``limits`` refuses work that would need too much time or memory. ``bars`` shows progress.
``pools`` spreads tasks over workers. With ``oversight``, one piece of work can stop those inside
it, or hold back their warnings.
"""

# The rest of the library imports the common ones from here.
# ruff: noqa: F401
from .bars import progress
from .limits import check_duration, check_memory
from .oversight import holding_warnings, on_each_tick, pulse, requesting, warn
from .pools import Workers, check_workers, spread, sweep
