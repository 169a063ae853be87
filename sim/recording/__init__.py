"""From what happened in each step to table rows, violations and the summary."""
