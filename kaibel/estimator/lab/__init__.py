"""Lab samples and online analysers as measurements for the filter."""
