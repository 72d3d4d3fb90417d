"""The scan's timing, and the checks on its readings and its own progress."""
