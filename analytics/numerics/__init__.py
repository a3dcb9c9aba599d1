"""Anderson's and Broyden's methods, and the timer."""
