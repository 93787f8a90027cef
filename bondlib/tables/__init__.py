"""The table reader: columns of numbers from a text file or a workbook.

Start with ``read``. It has ``files`` split a file into cells, and ``layout`` find the table among
them.
"""

from .read import read_table

__all__ = ["read_table"]
