"""All of Redis: key names, stored formats, Lua scripts and the embedded server."""
