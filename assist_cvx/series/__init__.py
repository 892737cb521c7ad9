"""A whole sign series: the kinds of series and of response, the starts, and the final fit."""
