"""The table reader: columns of numbers from a text file or a workbook.

Start with ``read``. It has ``text`` or ``workbooks`` split a file into a sheet of cells, and
``layout`` find the table among them. ``summaries`` tells a total or a mean from data.
"""

from .read import read_table

__all__ = ["read_table"]
