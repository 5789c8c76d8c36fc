"""The process that a solve runs in: its cores, threads, memory and clock."""
