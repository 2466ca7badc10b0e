"""What keeps an eye on a run: the log, the progress bar and the signals."""
