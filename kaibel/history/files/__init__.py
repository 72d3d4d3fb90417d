"""Run files and sample files: reading, writing, import and export."""
