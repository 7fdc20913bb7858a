-- ARGV[2...]: broadcasters. Returns the time, and snapshots of the first of them.
return {now, snapshots({unpack(ARGV, 2)})}
