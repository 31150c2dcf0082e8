"""The page, the plots and the LaTeX table of a comparison."""
