"""The scikit-learn estimators. Import them from `assist_cvx`."""
