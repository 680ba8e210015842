"""Cells, headers, numerals, CSV files and workbooks. Nothing here knows a problem."""
