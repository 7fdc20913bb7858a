"""Drafts through faults: `python -m tests.publishing_faults`."""
