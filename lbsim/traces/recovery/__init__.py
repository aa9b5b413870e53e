"""The work of each job, recovered from durations that include queueing."""
