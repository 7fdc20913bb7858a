"""Reading users' files: posts, follows and significance."""
