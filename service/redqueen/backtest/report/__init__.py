"""Results as JSON, tables, advice and pages."""
