import os

os.environ["BONDLIB_PROGRESS"] = "0"  # nbval would compare a progress bar too
