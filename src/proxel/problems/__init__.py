"""Problems: what is minimised, and how an answer is certified."""
