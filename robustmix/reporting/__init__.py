"""The report: its figures, its HTML page and its workbook."""
