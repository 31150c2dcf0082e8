"""Pictures and pages. Nothing here runs an experiment: it shows what a directory holds."""
