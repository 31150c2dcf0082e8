"""The table of settings, their checks, scenario files, and the experiment that they prepare."""
