"""From the text of a cell to a number, a duration or a date."""
