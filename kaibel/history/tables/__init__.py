"""The reader for CSV, Excel and LabVIEW tables, with their headers, units and times."""
