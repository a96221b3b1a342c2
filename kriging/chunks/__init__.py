"""Values held in pieces by a team of threads or workers, and going on when one is lost."""
