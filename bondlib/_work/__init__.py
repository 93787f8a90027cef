"""What every long calculation needs, one job a file.

``limits`` refuses work that would need too much time or memory. ``bars`` shows progress and lets
work be stopped. ``pools`` spreads tasks over workers. ``warning`` gives the library's warnings.
"""

# The rest of the library imports the common ones from here.
# ruff: noqa: F401
from .bars import on_each_tick, progress
from .limits import check_duration, check_memory
from .pools import Workers, check_workers, spread, sweep
from .warning import holding_warnings, warn
