"""What an active run needs of its process: a clock, a disk, a worker, locks and subscribers."""
