"""The queue of drafts, and publishing each of them once."""
