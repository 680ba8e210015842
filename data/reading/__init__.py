"""From a folder, a workbook or a case in memory to validated contents."""
