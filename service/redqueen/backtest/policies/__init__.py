"""When each policy would have posted."""
