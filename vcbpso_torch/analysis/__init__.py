"""Results, their statistics and tables, and the HTML report."""
