"""Matrix completion: a sign series whose predictors are single entries."""

from assist_cvx.completion.completer import AssistCompleter
from assist_cvx.completion.cv import AssistCompleterCV

__all__ = ["AssistCompleter", "AssistCompleterCV"]
