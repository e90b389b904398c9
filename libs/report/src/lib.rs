//! A run's result as JSON, tables and an HTML page.
