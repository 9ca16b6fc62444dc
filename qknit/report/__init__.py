"""The cost report: what a program's cuts cost, each method's row of figures, and all that as text and as a plot."""
