"""What a study declares: scenarios, methods and metrics, and how a method is fitted."""
