"""From arrays and tables to a study: ids, joins and coding."""
