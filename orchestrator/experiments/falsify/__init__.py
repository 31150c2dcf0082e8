"""The search for the smallest faults that break a method. docs/falsify.md describes it."""
