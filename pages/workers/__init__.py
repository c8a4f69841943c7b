"""The queue of long jobs, and the processes that run them."""
